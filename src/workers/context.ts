import type { WorkerState } from '../lifecycle/events.js';

/** What a worker receives on each run. */
export interface WorkerContext {
  /** Aborts when it is time to end. */
  readonly signal: AbortSignal;
  /** Aborts when the worker has overrun its `timeout`, or the app is terminated. Kill what is left then. */
  readonly overdue: AbortSignal;
  /** Says that it is up, which ends the wait of `readyTimeout`. */
  readonly ready: () => void;
  /** Resolves once the app is not suspended, or when `signal` aborts. */
  readonly resumed: () => Promise<void>;
  /** 1 on the first run. */
  readonly attempt: number;
  /** The same on every run of this worker, for finding what the last run left. */
  readonly resumeId: string;
  /** How the last run ended: a child's exit code, or 0 for a return and 1 for a throw. */
  readonly previousExit: number | undefined;
}

export type WorkerFunction = (context: WorkerContext) => unknown;

/** A live view of a worker or a group. */
export interface WorkerHandle {
  readonly name: string;
  readonly state: WorkerState;
  readonly restarts: number;
  readonly lastError: unknown;
  /** Resolves when it is next in `state`, or is now. Rejects once it has ended in another. */
  waitFor(state: WorkerState): Promise<void>;
}
