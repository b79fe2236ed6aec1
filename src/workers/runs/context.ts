/** What a worker receives on each run. A tick and a child receive one of their own. */
export interface WorkerContext {
  /** Aborts when it is time to end. */
  readonly signal: AbortSignal;
  /** Aborts when the worker has overrun its `timeout`, or the app is terminated. Kill what is left then. */
  readonly overdue: AbortSignal;
  /** Says that it is up, which ends the wait of `readyTimeout`. */
  readonly ready: () => void;
  /**
   * Waits while the app is suspended. It gives true, or false once the worker's signal has aborted.
   *
   * @example while (await resumed()) await handleNext();
   */
  readonly resumed: () => Promise<boolean>;
  /** Adds a clean-up that runs when this run and its children have ended, last in first out. If it fails, so has the run. */
  readonly defer: (cleanUp: () => unknown) => void;
  /**
   * Begins a child, which is aborted with this run and which this run's end waits for. If it fails, so has the run, whose
   * signal then aborts, as do those of its other children.
   *
   * @example fork('heartbeat', ({ signal }) => beatUntil(signal));
   */
  readonly fork: (name: string, run: (context: WorkerContext) => unknown) => void;
  /** For a tick, the time at which it was due. */
  readonly scheduledAt?: Date;
  /** Under a lease, a number that is higher for each new holder. Have a store refuse what comes with a lower one than it has seen. */
  readonly fencingToken?: number;
  /** 1 on the first run. */
  readonly attempt: number;
  /** The same on every run of this worker, for finding what the last run left. */
  readonly resumeId: string;
  /** How the last run ended: a child's exit code, or 0 for a return and 1 for a throw. */
  readonly previousExit: number | undefined;
}

/** One run of a worker. */
export type WorkerFunction = (context: WorkerContext) => unknown;

/** Our own functions that always call `ready()`. Their workers are `starting` until then, even with no `readyTimeout`. */
export const callsReady: WeakSet<WorkerFunction> = new WeakSet();
