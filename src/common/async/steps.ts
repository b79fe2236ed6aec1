/** A promise to wait for, or undefined if the work finished synchronously. The promise never rejects. */
export type Pending = Promise<unknown> | undefined;

/**
 * A generator that is written like an async function, with `yield` for `await` and `yield*` for a call. It creates no
 * promise until it has to wait, so a synchronous hook costs no promise.
 */
export type Steps<Result = void> = Generator<Pending, Result, void>;

/** Runs the steps, and returns a promise only if one of them has to wait. */
export function begin(steps: Steps<unknown>): Pending {
  for (;;) {
    const step = steps.next();
    if (step.done) return undefined;
    if (step.value) return complete(steps, step.value);
  }
}

/** Waits for `first`, if given, then runs the steps and resolves to their result. */
export async function complete<Result>(steps: Steps<Result>, first?: Pending): Promise<Result> {
  if (first) await first;
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (step.value) await step.value;
  }
}

/** Runs several generators concurrently, and returns their results in order. */
export function* together<Result>(all: readonly Steps<Result>[]): Steps<Result[]> {
  const results: Result[] = [];
  function* keepResult(steps: Steps<Result>, index: number): Steps {
    results[index] = yield* steps;
  }
  const pending = all.map((steps, index) => begin(keepResult(steps, index)));
  for (const steps of pending) yield steps;
  return results;
}
