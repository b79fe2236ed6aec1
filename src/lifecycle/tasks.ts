import { onAbort, sharedController } from '../common/async.js';

/** A one-off task. Its signal aborts when a sibling fails, or when the drain runs out of time. */
export type Task<T> = (context: { readonly signal: AbortSignal }) => T | PromiseLike<T>;

export interface TaskOptions {
  /** The name in logs and reports. */
  name?: string;
  /** How many run at a time. Default: all. */
  concurrency?: number;
  /** Aborts the whole group. */
  signal?: AbortSignal;
}

export async function runTasks<T>(
  tasks: Iterable<Task<T>>,
  concurrency: number,
  signals: readonly (AbortSignal | undefined)[],
): Promise<T[]> {
  const all = [...tasks];
  const queue = all.entries();
  const results: T[] = [];
  const group = sharedController();
  const { signal } = group;
  const unlisten = signals.map((outer) => onAbort(outer, () => group.abort(outer?.reason)));
  const lane = async (): Promise<void> => {
    for (const [index, task] of queue) {
      if (signal.aborted) return;
      try {
        results[index] = await task({ signal });
      } catch (error) {
        group.abort(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, all.length) }, lane));
  for (const stop of unlisten) stop();
  signal.throwIfAborted();
  return results;
}
