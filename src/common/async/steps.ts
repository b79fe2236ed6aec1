/** What there is to wait for, if anything. It never rejects. */
export type Pending = Promise<unknown> | undefined;

/**
 * Reads as an async function does, with `yield` for `await` and `yield*` for a call. Unlike one, it makes no promise
 * until it has something to wait for, so a hook that returns at once costs none.
 */
export type Steps<Result = void> = Generator<Pending, Result, void>;

/** Takes the steps, and returns a promise only if one of them has to wait. */
export function begin(steps: Steps<unknown>): Pending {
  for (;;) {
    const step = steps.next();
    if (step.done) return undefined;
    if (step.value) return complete(steps, step.value);
  }
}

/** Takes the steps, once `first` has settled, and resolves to their result. */
export async function complete<Result>(steps: Steps<Result>, first?: Pending): Promise<Result> {
  if (first) await first;
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (step.value) await step.value;
  }
}

/** Takes several series of steps side by side, and gives their results in order. */
export function* together<Result>(all: readonly Steps<Result>[]): Steps<Result[]> {
  const results: Result[] = [];
  function* keepResult(steps: Steps<Result>, index: number): Steps {
    results[index] = yield* steps;
  }
  const pending = all.map((steps, index) => begin(keepResult(steps, index)));
  for (const steps of pending) yield steps;
  return results;
}
