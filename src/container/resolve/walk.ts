/** A breadth-first walk of a graph, which goes only as far as it is asked to. */
export class Walk<T> {
  readonly #found: Set<T>;
  /** A set's iterator also gives what is added after it was made. */
  readonly #unexplored: Iterator<T, undefined>;
  readonly #next: (node: T) => readonly T[];
  #neighbours: Iterator<T, undefined> | undefined;

  constructor(start: Iterable<T>, next: (node: T) => readonly T[]) {
    this.#found = new Set(start);
    this.#unexplored = this.#found.values();
    this.#next = next;
  }

  /** Whether it has come to `node` so far. */
  has(node: T): boolean {
    return this.#found.has(node);
  }

  /** Whether both walks have come to one node so far. */
  meets(other: Walk<T>): boolean {
    if (other.#found.size < this.#found.size) return other.meets(this);
    for (const node of this.#found) if (other.has(node)) return true;
    return false;
  }

  /** Goes to one more node, if there is any. */
  step(): T | undefined {
    for (;;) {
      const neighbour = this.#neighbours?.next().value;
      if (neighbour === undefined) {
        const node = this.#unexplored.next().value;
        if (node === undefined) return undefined;
        this.#neighbours = this.#next(node).values();
      } else if (!this.#found.has(neighbour)) {
        this.#found.add(neighbour);
        return neighbour;
      }
    }
  }

  /** The nearest node that passes `test`. */
  find(test: (node: T) => boolean): T | undefined {
    for (const node of this.#found) if (test(node)) return node;
    let node = this.step();
    while (node !== undefined && !test(node)) node = this.step();
    return node;
  }

  /** Every node, nearest first. */
  all(): ReadonlySet<T> {
    while (this.step() !== undefined);
    return this.#found;
  }
}
