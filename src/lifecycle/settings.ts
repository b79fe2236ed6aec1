/** The app's options that concern timing, checked and with their defaults. Durations are in milliseconds. */
export interface Settings {
  readonly startTimeout: number;
  readonly drainDelay: number;
  readonly drainTimeout: number;
  readonly hookTimeout: number;
  readonly shutdownTimeout: number;
  readonly slowHookAfter: number;
  readonly concurrency: number;
  readonly ignoreError?: (error: unknown) => unknown;
}

/** The time that a step may take before `deadline`: all that is left, or four fifths if others wait behind it. */
export function share(deadline: number, followed: boolean): number {
  return Math.max(0, deadline - performance.now()) * (followed ? 0.8 : 1);
}
