import { addTo } from '../../common/maps.js';
import type { Component } from '../graph/component.js';
import { isOperation, type HookResult, type HookTiming } from '../state/events.js';

interface Timing {
  readonly owner: Component | undefined;
  readonly result: HookResult;
  readonly began: number;
}

/** When each hook ran. Few apps ever ask, so the entries are sorted by provider only then. */
export class Timings {
  readonly #createdAt: number = performance.now();
  readonly #entries: Timing[] = [];
  /** An operation can run any number of times, so only each hook's last run is kept. */
  readonly #ofOperations: Map<string, Timing> = new Map();

  add(owner: Component | undefined, result: HookResult, began: number): void {
    const entry = { owner, result, began };
    if (isOperation(result.phase)) this.#ofOperations.set(`${result.phase} ${result.name}`, entry);
    else this.#entries.push(entry);
  }

  /** Each provider's timings as they ended, and under `undefined` those that belong to none. */
  byProvider(): ReadonlyMap<Component | undefined, HookTiming[]> {
    const entries = [...this.#entries, ...this.#ofOperations.values()].sort((a, b) => endOf(a) - endOf(b));
    const timings = new Map<Component | undefined, HookTiming[]>();
    for (const { owner, result, began } of entries) {
      const { name, phase, outcome, durationMs } = result;
      addTo(timings, owner, { name, phase, outcome, durationMs, startMs: began - this.#createdAt });
    }
    return timings;
  }
}

function endOf({ began, result }: Timing): number {
  return began + result.durationMs;
}
