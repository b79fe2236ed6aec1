import { AsyncLocalStorage } from 'node:async_hooks';
import type { Component } from '../graph/component.js';

/** The worker, or the hook on the way down, that some code runs for. */
export interface Origin {
  /** Its provider, if it has one. */
  readonly component: Component | undefined;
}

/**
 * Knows on whose behalf the present code runs, through any number of `await`s and callbacks. Before Node 24 that costs
 * every promise in the process a little, so it is on only while it has something to follow.
 */
export class Origins {
  readonly #storage: AsyncLocalStorage<Origin | undefined> = new AsyncLocalStorage();
  #followed: number = 0;

  get current(): Origin | undefined {
    return this.#storage.getStore();
  }

  /** Follows origins until `work` has settled. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    this.#followed++;
    try {
      return await work();
    } finally {
      this.#followed--;
      if (this.#followed === 0) this.#storage.disable();
    }
  }

  /** Calls `work` on behalf of `origin`, or of nobody. Outside {@link during}, it only calls it. */
  run<T>(origin: Origin | undefined, work: () => T): T {
    return this.#followed > 0 ? this.#storage.run(origin, work) : work();
  }

  follow<T>(origin: Origin, work: () => Promise<T>): Promise<T> {
    return this.during(() => this.run(origin, work));
  }
}
