import { isRepeatable, type HookResult, type HookTiming } from '../../common/events.js';
import { addTo } from '../../common/maps.js';
import type { Component } from '../graph/component.js';

interface Timing {
  readonly owner: Component | undefined;
  readonly result: HookResult;
  readonly began: number;
}

/** When each hook ran. Few apps read the timings, so they are grouped by provider only on demand. */
export class Timings {
  readonly #createdAt: number = performance.now();
  readonly #entries: Timing[] = [];
  /** For a hook that can run any number of times, only the last run is kept. */
  readonly #lastRuns: Map<string, Timing> = new Map();

  add(owner: Component | undefined, result: HookResult, began: number): void {
    const entry = { owner, result, began };
    if (isRepeatable(result.phase)) this.#lastRuns.set(`${result.phase} ${result.name}`, entry);
    else this.#entries.push(entry);
  }

  /** Each provider's timings, ordered by end time. Timings without a provider are under the key `undefined`. */
  byProvider(): ReadonlyMap<Component | undefined, HookTiming[]> {
    const entries = [...this.#entries, ...this.#lastRuns.values()].sort((a, b) => endOf(a) - endOf(b));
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
