import { Queue } from './queue.js';

type Reader<T> = (result: IteratorResult<T, undefined>) => void;

/** A queue that is read as an async iterator. Closing it lets the reader finish what is queued. */
export class Channel<T> implements AsyncIterableIterator<T> {
  readonly #capacity: number;
  readonly #items: Queue<T> = new Queue();
  readonly #readers: Queue<Reader<T>> = new Queue();
  readonly #closers: (() => void)[] = [];
  #closed: boolean = false;

  constructor(capacity: number = Infinity) {
    this.#capacity = capacity;
  }

  get full(): boolean {
    return this.#items.size >= this.#capacity;
  }

  /** When the queue is full, drops the oldest item and returns false. */
  push(value: T): boolean {
    if (this.#closed) return true;
    const reader = this.#readers.shift();
    if (reader) reader({ done: false, value });
    else this.#items.push(value);
    if (this.#items.size <= this.#capacity) return true;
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
    while (this.#readers.size > 0) this.#readers.shift()?.({ done: true, value: undefined });
  }

  next(): Promise<IteratorResult<T, undefined>> {
    if (this.#items.size > 0) return Promise.resolve({ done: false, value: this.#items.shift() as T });
    if (this.#closed) return Promise.resolve({ done: true, value: undefined });
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  return(): Promise<IteratorResult<T, undefined>> {
    this.#items.clear();
    this.close();
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
