import type { PreviousTerm, TickStore } from '../extensions/holds/lease-store.js';

/** Remembers, for each lease that a store has acquired, the term that came before. */
export class Terms {
  readonly #latest: Map<string, PreviousTerm & { readonly fencingToken: number }> = new Map();

  /** `term` and `endedAt` are as the database gives them: numbers, text or null. */
  acquired(name: string, fencingToken: number, term: unknown, endedAt: unknown): void {
    this.#latest.set(name, { fencingToken, term: Number(term) || undefined, endedAt: Number(endedAt) || undefined });
  }

  readonly termBefore: TickStore['termBefore'] = (name, fencingToken) => {
    const latest = this.#latest.get(name);
    return latest?.fencingToken === fencingToken ? latest : undefined;
  };
}
