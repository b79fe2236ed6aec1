/** The time that a step of the stop must keep within. */
export interface TimeBudget {
  /** On the clock of `performance.now()`. */
  readonly deadline: number;
  /** Whether other steps wait behind this one, and need some of the time too. */
  readonly hasSuccessor: boolean;
}

export const SHARE_BEFORE_SUCCESSOR: number = 0.8;

/** The time that a step may take: all that is left, or four fifths if it has a successor. */
export function timeLeft({ deadline, hasSuccessor }: TimeBudget): number {
  return Math.max(0, deadline - performance.now()) * (hasSuccessor ? SHARE_BEFORE_SUCCESSOR : 1);
}
