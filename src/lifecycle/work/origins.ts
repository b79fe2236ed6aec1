import { AsyncLocalStorage } from 'node:async_hooks';
import { noop } from '../../common/async/promises.js';
import type { Failure } from '../../common/errors.js';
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

  /** Calls `task` on behalf of `origin`, or of nobody, and follows origins until it has settled. Then `ended` is told. */
  async follow<T>(
    origin: Origin | Work | undefined,
    task: () => T | PromiseLike<T>,
    ended: (failure?: Failure) => void = noop,
  ): Promise<T> {
    this.#followed++;
    let failure: Failure | undefined;
    try {
      return await this.#storage.run(origin, task);
    } catch (error) {
      failure = { error };
      throw error;
    } finally {
      this.#followed--;
      if (this.#followed === 0) this.#storage.disable();
      ended(failure);
    }
  }

  /** Calls `task` on behalf of `origin`, or of nobody. While nothing is followed, it only calls it. */
  run<T>(origin: Origin | Work | undefined, task: () => T): T {
    return this.#followed > 0 ? this.#storage.run(origin, task) : task();
  }
}
