/** The argument passed to a worker on each run. Each tick and each forked child gets its own context. */
export interface WorkerContext {
  /** Aborts when the run should stop. */
  readonly signal: AbortSignal;
  /**
   * Aborts when the worker exceeds its `timeout` while stopping, or the app is terminated. Kill any remaining work
   * then.
   */
  readonly overdue: AbortSignal;
  /** Reports that the worker is ready. With `readyTimeout` set, the worker must call this within that time. */
  readonly ready: () => void;
  /**
   * Waits while the app is suspended. Resolves to true, or to false once the worker's signal has aborted.
   *
   * @example while (await resumed()) await handleNext();
   */
  readonly resumed: () => Promise<boolean>;
  /**
   * Adds a clean-up that runs after this run and its children have ended, in reverse order of adding. If a clean-up
   * fails, the run fails.
   */
  readonly defer: (cleanUp: () => unknown) => void;
  /**
   * Starts a child task. The child is aborted with this run, and the run does not end until the child has. If the child
   * fails, the run fails, which aborts the run's signal and the signals of its other children.
   *
   * @example fork('heartbeat', ({ signal }) => beatUntil(signal));
   */
  readonly fork: (name: string, run: (context: WorkerContext) => unknown) => void;
  /** For a tick, the time at which it was due. */
  readonly scheduledAt?: Date;
  /**
   * Set if the worker runs under a lease. The number increases with each new leader. Send it with your writes, and have
   * the store reject a token lower than the highest it has seen, so that a former leader cannot write.
   */
  readonly fencingToken?: number;
  /** The number of this run, counting from 1. */
  readonly attempt: number;
  /**
   * An id that stays the same across this worker's restarts. Use it to find state that the previous run left behind.
   */
  readonly resumeId: string;
  /** How the previous run ended: a child process's exit code, or 0 if the function returned and 1 if it threw. */
  readonly previousExit: number | undefined;
}

/** A worker's function, called once for each run. */
export type WorkerFunction = (context: WorkerContext) => unknown;

/**
 * The built-in worker functions that always call `ready()`. Their workers stay `starting` until that call, even without
 * a `readyTimeout`.
 */
export const callsReady: WeakSet<WorkerFunction> = new WeakSet();
