/** The usual upper limit of a wait that doubles, in milliseconds. */
export const LONGEST_BACKOFF: number = 30_000;

/** A wait of `first` ms that has doubled so many `times`, and is at most `longest`. */
export function backoff(first: number, times: number, longest: number): number {
  // Zero times Infinity would be no number.
  return Math.min(longest, first * 2 ** Math.min(times, 50));
}
