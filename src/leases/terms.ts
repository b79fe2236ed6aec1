import type { PreviousTerm, TickStore } from '../extensions/holds/lease-store.js';

/**
 * Remembers the previous leader's term for each lease that this store has acquired, for catching up on missed ticks.
 */
export class Terms {
  readonly #latest: Map<string, PreviousTerm & { readonly fencingToken: number }> = new Map();

  /** `term` and `endedAt` are raw database values: numbers, strings or null. */
  acquired(name: string, fencingToken: number, term: unknown, endedAt: unknown): void {
    this.#latest.set(name, { fencingToken, term: Number(term) || undefined, endedAt: Number(endedAt) || undefined });
  }

  readonly termBefore: TickStore['termBefore'] = (name, fencingToken) => {
    const latest = this.#latest.get(name);
    return latest?.fencingToken === fencingToken ? latest : undefined;
  };
}
