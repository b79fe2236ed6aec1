/** The time limits that the core runs on, in milliseconds. The functions are called when their limit is needed. */
export interface Settings {
  readonly startTimeout: number;
  /** Whether the timer of `startTimeout` keeps the process alive. */
  readonly startTimeoutKeepsProcess: boolean;
  /** The start's limit, grown to fit the timeouts of the hooks that are known so far. */
  readonly longestStart: () => number;
  readonly drainDelay: (reason: string) => number;
  /** `left` is the time that remains of the whole stop. */
  readonly drainTimeout: (reason: string | undefined, left: number) => number;
  /** How long the shutdown hooks wait, in total, for work that arrives after its intake has closed. */
  readonly stragglerTimeout: (drainLimit: number) => number;
  readonly hookTimeout: number;
  readonly shutdownTimeout: (reason?: string) => number;
  readonly slowHookAfter: number;
  /** How many providers may run hooks at the same time. */
  readonly concurrency: number;
  readonly ignoreError?: (error: unknown) => unknown;
}

/** Whether the option `ignoreError` accepts this error of the stop. */
export function isIgnored({ ignoreError }: Settings, error: unknown): boolean {
  try {
    return !!ignoreError?.(error);
  } catch {
    return false;
  }
}
