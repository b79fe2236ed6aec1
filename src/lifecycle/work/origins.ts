import { AsyncLocalStorage } from 'node:async_hooks';
import { noop } from '../../common/async/promises.js';
import type { Failure } from '../../common/errors.js';
import { Origin, type Work } from './work.js';

type Ended = (failure?: Failure) => void;

/**
 * Knows which work the running code belongs to, across `await`s and callbacks. Before Node 24 an AsyncLocalStorage slows
 * every promise in the process a little, so this one is on only while some work is running.
 */
export class Origins {
  readonly #storage: AsyncLocalStorage<Work | undefined> = new AsyncLocalStorage();
  #openCalls: number = 0;

  /** The root that the running code descends from. */
  get current(): Origin | undefined {
    const store = this.#storage.getStore();
    return store instanceof Origin ? store : store?.origin;
  }

  /** The piece of work that the running code belongs to, unless that piece is over or is a root. */
  get work(): Work | undefined {
    const store = this.#storage.getStore();
    return store instanceof Origin || store?.isOver ? undefined : store;
  }

  /**
   * The work that the running code is part of: its own piece, then that piece's parents, up to the root. A wait that this
   * code asks for must leave these out, or the code would wait for itself.
   */
  callers(): Work[] {
    const callers: Work[] = [];
    for (let work = this.#storage.getStore(); work; work = work.parent) {
      if (!work.isOver && work.openCalls > 0) callers.push(work);
    }
    return callers;
  }

  /** How many pieces of work have their functions among these frames of an async stack trace. */
  countWorkIn(frames: readonly string[]): number {
    return frames.filter((name) => name === this.#callAsWork.name).length;
  }

  /** Calls `task` as the function of `work`, or of no work, and then calls `ended`. */
  runAsWork<T>(work: Work | undefined, task: () => T | PromiseLike<T>, ended: Ended = noop): Promise<T> {
    return this.#storage.run(work, () => this.#callAsWork(work, task, ended));
  }

  /** Calls `task` in the context of `work`, or of no work. It does not turn the storage on. */
  run<T>(work: Work | undefined, task: () => T): T {
    return this.#openCalls > 0 ? this.#storage.run(work, task) : task();
  }

  async #callAsWork<T>(work: Work | undefined, task: () => T | PromiseLike<T>, ended: Ended): Promise<T> {
    this.#openCalls++;
    if (work) work.openCalls++;
    let failure: Failure | undefined;
    try {
      return await task();
    } catch (error) {
      failure = { error };
      throw error;
    } finally {
      if (work) work.openCalls--;
      this.#openCalls--;
      if (this.#openCalls === 0) this.#storage.disable();
      ended(failure);
    }
  }
}
