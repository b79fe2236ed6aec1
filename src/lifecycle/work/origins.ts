import { AsyncLocalStorage } from 'node:async_hooks';
import type { Component } from '../graph/component.js';

/** The worker, or the hook on the way down, that some code runs for. */
export interface Origin {
  /** Its provider, if it has one. */
  readonly component: Component | undefined;
}

/**
 * Knows on whose behalf the present code runs, through any number of `await`s and callbacks. Before Node 24 that costs
 * every promise in the process a little, so it is first used by a worker or by the stop, and never by the start.
 */
export class Origins {
  readonly #storage: AsyncLocalStorage<Origin | undefined> = new AsyncLocalStorage();
  #closed: boolean = false;

  get current(): Origin | undefined {
    return this.#storage.getStore();
  }

  /** Calls `work` on behalf of `origin`, or of nobody. */
  run<T>(origin: Origin | undefined, work: () => T): T {
    if (this.#closed || origin === this.current) return work();
    return this.#storage.run(origin, work);
  }

  close(): void {
    this.#closed = true;
    this.#storage.disable();
  }
}
