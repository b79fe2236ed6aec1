/** The app's options that concern timing, checked and with their defaults. Durations are in milliseconds. */
export interface Settings {
  readonly startTimeout: number;
  /** The delay may depend on why the app stops. */
  readonly drainDelay: (reason: string) => number;
  readonly drainTimeout: number;
  readonly hookTimeout: number;
  /** Its default depends on the hooks, which are known only once the providers are constructed. */
  readonly shutdownTimeout: () => number;
  readonly slowHookAfter: number;
  readonly concurrency: number;
  readonly ignoreError?: (error: unknown) => unknown;
}

/** The end of the time that a step of the stop must keep within. */
export interface Budget {
  /** On the clock of `performance.now()`. */
  readonly deadline: number;
  /** Whether other steps wait behind this one. */
  readonly followed: boolean;
}

export const FOLLOWED_SHARE: number = 0.8;

/** The time that a step may take: all that is left, or four fifths if others wait behind it. */
export function timeLeft({ deadline, followed }: Budget): number {
  return Math.max(0, deadline - performance.now()) * (followed ? FOLLOWED_SHARE : 1);
}
