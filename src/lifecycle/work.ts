import { attempt, deferred, sharedController, type Deferred } from '../common/async.js';
import type { Cut } from './events.js';

/** Something that the drain waits for. */
export interface Drainable {
  /** Stops taking work, and resolves when what it has is done. */
  drain(): Promise<void>;
  /** What is not done yet. */
  open(): Cut[];
  /** Gives up on what is not done yet. */
  destroy(reason: Error): void;
}

/** The promises given to `lifecycle.track`. */
export class Work implements Drainable {
  readonly #open: Set<Cut> = new Set();
  #controller: AbortController = sharedController();
  #idle: Deferred<void> | undefined;

  track<T>(name: string, begin: (signal: AbortSignal) => T | PromiseLike<T>): Promise<T> {
    const entry: Cut = { kind: 'work', name };
    this.#open.add(entry);
    const promise = attempt(() => begin(this.#controller.signal));
    const done = (): void => {
      this.#open.delete(entry);
      if (this.#open.size === 0) this.#idle?.resolve();
    };
    promise.then(done, done);
    return promise;
  }

  async drain(): Promise<void> {
    // Work that ends may hand over to new work.
    while (this.#open.size > 0) await (this.#idle = deferred()).promise;
  }

  open(): Cut[] {
    return [...this.#open];
  }

  destroy(reason: Error): void {
    const controller = this.#controller;
    this.#controller = sharedController();
    this.#open.clear();
    this.#idle?.resolve();
    controller.abort(reason);
  }
}
