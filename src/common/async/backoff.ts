/** The default upper limit of an exponential backoff, in milliseconds. */
export const LONGEST_BACKOFF: number = 30_000;

/** Returns the delay `first` doubled `times` times, capped at `longest`. */
export function backoff(first: number, times: number, longest: number): number {
  // Cap the exponent, because a `first` of 0 times Infinity would be NaN.
  return Math.min(longest, first * 2 ** Math.min(times, 50));
}
