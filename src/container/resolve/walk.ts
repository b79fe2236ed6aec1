/** A lazy breadth-first walk of a graph, which visits nodes only on demand. */
export class Walk<T> {
  readonly #found: Set<T>;
  /** Iterates over `#found`. A Set's iterator also yields entries that are added later, so it serves as the queue. */
  readonly #unexplored: Iterator<T, undefined>;
  readonly #next: (node: T) => readonly T[];
  #neighbours: Iterator<T, undefined> | undefined;

  constructor(start: Iterable<T>, next: (node: T) => readonly T[]) {
    this.#found = new Set(start);
    this.#unexplored = this.#found.values();
    this.#next = next;
  }

  /** Whether the walk has reached `node` so far. */
  has(node: T): boolean {
    return this.#found.has(node);
  }

  /** Whether the two walks have reached a common node so far. */
  meets(other: Walk<T>): boolean {
    if (other.#found.size < this.#found.size) return other.meets(this);
    for (const node of this.#found) if (other.has(node)) return true;
    return false;
  }

  /** Visits and returns the next new node, or returns undefined when the walk is complete. */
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
