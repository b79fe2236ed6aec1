import { deferred, type Deferred } from '../../../common/async/promises.js';

/** Holds work back until Nest's `onModuleInit` hooks, which are start hooks too, have finished. */
export class Gate {
  isOpen: boolean = false;
  readonly #opened: Deferred<void> = deferred();

  open(): void {
    this.isOpen = true;
    this.#opened.resolve();
  }

  /** Calls `work` at once if it is open, and else when it opens. */
  pass<T>(work: () => T): T | Promise<T> {
    return this.isOpen ? work() : this.#opened.promise.then(work);
  }
}
