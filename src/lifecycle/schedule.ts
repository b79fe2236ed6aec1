/** A member of a graph, which knows its own position in the list of all members. */
export interface Indexed {
  readonly index: number;
}

/**
 * Runs each node as soon as every node that lists it in `next` has finished. It takes linear time and does not recurse.
 * `run` returns nothing when it is done at once, and must not throw or reject.
 */
export function schedule<T extends Indexed>(
  nodes: readonly T[],
  next: (node: T) => readonly T[],
  run: (node: T) => Promise<unknown> | undefined,
  concurrency: number = Infinity,
): Promise<void> {
  const blockers = new Uint32Array(nodes.length);
  const block = (node: T): void => void (blockers[node.index] = (blockers[node.index] ?? 0) + 1);
  const unblock = (node: T): void => {
    if ((blockers[node.index] = (blockers[node.index] ?? 0) - 1) === 0) ready.push(node);
  };
  nodes.forEach((node) => next(node).forEach(block));
  const ready = nodes.filter((node) => blockers[node.index] === 0);
  let begun = 0;
  let running = 0;

  return new Promise((resolve) => {
    const advance = (): void => {
      for (let node; running < concurrency && (node = ready[begun]);) {
        begun++;
        const followers = next(node);
        const work = run(node);
        if (work) {
          running++;
          void work.then(() => {
            running--;
            followers.forEach(unblock);
            advance();
          });
        } else {
          followers.forEach(unblock);
        }
      }
      if (running === 0) resolve();
    };
    advance();
  });
}

/** The nodes in an order in which {@link schedule} could run them one by one. */
export function sorted<T extends Indexed>(nodes: readonly T[], next: (node: T) => readonly T[]): T[] {
  const order: T[] = [];
  void schedule(nodes, next, (node) => void order.push(node));
  return order;
}

/** Everything that can be reached from `from`, nearest first. */
export function reachable<T>(from: Iterable<T>, next: (node: T) => Iterable<T>): Set<T> {
  const found = new Set(from);
  for (const node of found) for (const follower of next(node)) found.add(follower);
  return found;
}
