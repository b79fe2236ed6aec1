import { afterIdly } from '../common/async.js';

/** Requests whose client left before the reply began. Their handlers still run, and still need their resources. */
export class Abandoned {
  readonly #releases: Set<() => void> = new Set();
  readonly #limit: number;
  readonly #changed: () => void;

  constructor(limit: number, changed: () => void) {
    this.#limit = limit;
    this.#changed = changed;
  }

  get size(): number {
    return this.#releases.size;
  }

  /** Counts a request until its handler calls one of `methods` on the reply, which emits no event once it has closed. */
  add<Method extends string>(reply: Record<Method, (...args: never[]) => unknown>, methods: readonly Method[]): void {
    const release = (): void => {
      cancel();
      if (this.#releases.delete(release)) this.#changed();
    };
    const cancel = afterIdly(this.#limit, release);
    this.#releases.add(release);
    for (const method of methods) {
      const original = reply[method];
      reply[method] = (...args) => {
        release();
        return original.apply(reply, args);
      };
    }
  }

  clear(): void {
    for (const release of this.#releases) release();
  }
}
