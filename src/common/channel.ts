/** A queue that is read as an async iterator. Closing it lets the reader finish what is queued. */
export class Channel<T> implements AsyncIterableIterator<T> {
  readonly #capacity: number;
  readonly #items: T[] = [];
  readonly #readers: ((result: IteratorResult<T, undefined>) => void)[] = [];
  readonly #closers: (() => void)[] = [];
  #closed: boolean = false;

  constructor(capacity: number = Infinity) {
    this.#capacity = capacity;
  }

  get full(): boolean {
    return this.#items.length >= this.#capacity;
  }

  /** When the queue is full, drops the oldest item and returns false. */
  push(value: T): boolean {
    if (this.#closed) return true;
    const reader = this.#readers.shift();
    if (reader) reader({ done: false, value });
    else this.#items.push(value);
    if (this.#items.length <= this.#capacity) return true;
    this.#items.shift();
    return false;
  }

  onClose(closer: () => void): void {
    if (this.#closed) closer();
    else this.#closers.push(closer);
  }

  close(): void {
    this.#closed = true;
    for (const closer of this.#closers.splice(0)) closer();
    for (const reader of this.#readers.splice(0)) reader({ done: true, value: undefined });
  }

  next(): Promise<IteratorResult<T, undefined>> {
    if (this.#items.length > 0) return Promise.resolve({ done: false, value: this.#items.shift() as T });
    if (this.#closed) return Promise.resolve({ done: true, value: undefined });
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  return(): Promise<IteratorResult<T, undefined>> {
    this.#items.length = 0;
    this.close();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
