import { attempt, deferred, type Deferred } from '../../common/async/promises.js';
import type { Cut } from '../state/events.js';
import type { OpenWork } from './intakes.js';

export interface WorkItem {
  readonly name: string;
  /** Is aborted if the work is cut. */
  readonly controller?: { abort(reason: Error): void };
}

/** Named pieces of work that are waited for together. */
export class WorkList implements OpenWork {
  /** Whether it has had to be cut. What keeps adding to it then is not waited for at every step of the stop. */
  overran: boolean = false;
  readonly #items: Set<WorkItem> = new Set();
  #emptied: Deferred<void> | undefined;

  get size(): number {
    return this.#items.size;
  }

  add(item: WorkItem): void {
    this.#items.add(item);
  }

  delete(item: WorkItem): void {
    this.#items.delete(item);
    if (this.#items.size > 0) return;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  /** Lists `item` until `work` has settled. */
  during<T>(item: WorkItem, work: () => T | PromiseLike<T>): Promise<T> {
    this.add(item);
    const promise = attempt(work);
    const remove = (): void => this.delete(item);
    promise.then(remove, remove);
    return promise;
  }

  async finished(): Promise<void> {
    // Work that ends may hand over to new work.
    while (this.#items.size > 0) {
      this.#emptied ??= deferred();
      await this.#emptied.promise;
    }
  }

  unfinished(): Cut[] {
    return [...this.#items].map(({ name }) => ({ kind: 'work', name }));
  }

  cut(reason: Error): void {
    for (const item of [...this.#items]) {
      this.overran = true;
      this.delete(item);
      item.controller?.abort(reason);
    }
  }
}
