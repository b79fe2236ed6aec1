import { onAbort, sharedController } from '../common/async/signals.js';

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
  const group = new AbortController();
  const begun: AbortController[] = [];
  onAbort(group.signal, () => begun.forEach((own) => own.abort(group.signal.reason)));
  const unlisten = signals.map((outer) => onAbort(outer, () => group.abort(outer?.reason)));

  const runLane = async (): Promise<void> => {
    for (const [index, task] of queue) {
      if (group.signal.aborted) return;
      const own = sharedController();
      begun.push(own);
      try {
        results[index] = await task({ signal: own.signal });
      } catch (error) {
        group.abort(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, all.length) }, runLane));
  for (const stop of unlisten) stop();
  group.signal.throwIfAborted();
  return results;
}
