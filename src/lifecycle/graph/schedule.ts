import type { Pending } from '../../common/async/steps.js';

/** A member of a graph, which knows its own position in the list of all members. */
export interface Indexed {
  readonly index: number;
}

/**
 * Runs each node as soon as every node that lists it in `next` has finished. It takes linear time and does not recurse.
 * `run` returns nothing when it is done at once, and must not throw or reject. No node begins while `pause` returns a promise.
 */
export function schedule<T extends Indexed>(
  nodes: readonly T[],
  next: (node: T) => readonly T[],
  run: (node: T) => Pending,
  { concurrency = Infinity, pause }: { concurrency?: number; pause?: () => Pending } = {},
): Promise<void> {
  const blockers = new Uint32Array(nodes.length);
  const block = ({ index }: T): void => {
    blockers[index] = (blockers[index] as number) + 1;
  };
  const unblock = (node: T): void => {
    const left = (blockers[node.index] as number) - 1;
    blockers[node.index] = left;
    if (left === 0) ready.push(node);
  };
  nodes.forEach((node) => next(node).forEach(block));
  const ready = nodes.filter((node) => blockers[node.index] === 0);
  let begun = 0;
  let running = 0;
  let isPaused = false;

  return new Promise((resolve) => {
    const finish = (node: T): void => {
      running--;
      next(node).forEach(unblock);
    };
    const goOn = (): void => {
      isPaused = false;
      advance();
    };
    const advance = (): void => {
      if (isPaused) return;
      while (running < concurrency && begun < ready.length) {
        const paused = pause?.();
        isPaused = paused !== undefined;
        if (paused) return void paused.then(goOn);
        const node = ready[begun] as T;
        begun++;
        running++;
        const work = run(node);
        if (!work) {
          finish(node);
          continue;
        }
        void work.then(() => {
          finish(node);
          advance();
        });
      }
      if (running === 0) resolve();
    };
    advance();
  });
}

/** The nodes in an order in which {@link schedule} could run them one by one. */
export function sorted<T extends Indexed>(nodes: readonly T[], next: (node: T) => readonly T[]): T[] {
  const order: T[] = [];
  void schedule(nodes, next, (node) => {
    order.push(node);
    return undefined;
  });
  return order;
}

/** The nodes that can be reached from `from`, nearest first, up to `most` of them. */
export function reachable<T>(from: Iterable<T>, next: (node: T) => Iterable<T>, most: number = Infinity): Set<T> {
  const found = new Set<T>();
  const add = (nodes: Iterable<T>): void => {
    for (const node of nodes) {
      if (found.size === most) return;
      found.add(node);
    }
  };
  add(from);
  for (const node of found) add(next(node));
  return found;
}
