import { addTo } from '../../common/maps.js';
import type { Events } from '../state/events.js';

/** A kind of loss. It returns the warning for all the pieces that were lost in that way, or `undefined` for no warning. */
export type Loss = (names: readonly string[]) => string | undefined;

/** Collects the work that a stop drops without failing. A stop with any loss is not logged as clean. */
export class Losses {
  /** The name of each piece. */
  readonly all: string[] = [];
  readonly #events: Events;
  readonly #unlogged: Map<Loss, string[]> = new Map();

  constructor(events: Events) {
    this.#events = events;
  }

  add(loss: Loss, name: string): void {
    this.all.push(name);
    addTo(this.#unlogged, loss, name);
  }

  /** Logs one warning for each kind of loss since the last call. */
  warn(): void {
    for (const [loss, names] of this.#unlogged) {
      const warning = loss(names);
      if (warning) this.#events.warn(warning);
    }
    this.#unlogged.clear();
  }
}
