import { AsyncLocalStorage } from 'node:async_hooks';
import { Work, type Origin } from './work.js';

/**
 * Knows on whose behalf the present code runs, through any number of `await`s and callbacks. Before Node 24 that costs
 * every promise in the process a little, so it is on only while it has something to follow.
 */
export class Origins {
  readonly #storage: AsyncLocalStorage<Origin | Work | undefined> = new AsyncLocalStorage();
  #followed: number = 0;

  get current(): Origin | undefined {
    const store = this.#storage.getStore();
    return store instanceof Work ? store.origin : store;
  }

  /** The piece of work that the present code belongs to, unless that is over. */
  get work(): Work | undefined {
    const store = this.#storage.getStore();
    return store instanceof Work && !store.isOver ? store : undefined;
  }

  /** Follows origins until `task` has settled. */
  async during<T>(task: () => T | PromiseLike<T>): Promise<T> {
    this.#followed++;
    try {
      return await task();
    } finally {
      this.#followed--;
      if (this.#followed === 0) this.#storage.disable();
    }
  }

  /** Calls `task` on behalf of `origin`, or of nobody. Outside {@link during}, it only calls it. */
  run<T>(origin: Origin | Work | undefined, task: () => T): T {
    return this.#followed > 0 ? this.#storage.run(origin, task) : task();
  }

  follow<T>(origin: Origin | Work, task: () => T | PromiseLike<T>): Promise<T> {
    return this.during(() => this.run(origin, task));
  }
}
