import { onAbort, sharedController } from '../common/async/signals.js';
import { TidewellError } from '../common/errors.js';

/** A one-off task. Its signal aborts when a sibling fails, or when the drain runs out of time. */
export type Task<T> = (context: { readonly signal: AbortSignal }) => T | PromiseLike<T>;

/** The options of `lifecycle.tasks`. */
export interface TaskOptions {
  /** The group's name in logs and reports. Default: `'tasks'`. */
  name?: string | undefined;
  /** How many tasks run at a time. Default: all. */
  concurrency?: number | undefined;
  /** Aborts the whole group. */
  signal?: AbortSignal | undefined;
}

/** Limits the tasks taken from an iterator. Every result is kept, so an endless iterator would fill the heap. */
const MOST_TASKS: number = 1_000_000;

function listed<T>(tasks: Iterable<T>): T[] {
  if (Array.isArray(tasks)) return [...(tasks as T[])];
  const all: T[] = [];
  for (const task of tasks) {
    if (all.push(task) <= MOST_TASKS) continue;
    throw new TidewellError(
      'TIDEWELL_BAD_OPTION',
      'lifecycle.tasks() was given an iterator of more than a million tasks, and began none. Give it a batch at a time, or use a worker for work that has no end.',
    );
  }
  return all;
}

export async function runTasks<T>(
  tasks: Iterable<Task<T>>,
  concurrency: number,
  signals: readonly (AbortSignal | undefined)[],
): Promise<T[]> {
  const all = listed(tasks);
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
