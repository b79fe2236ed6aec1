import type { HookSettings } from '../common/hooks.js';

/** Counts restarts within a sliding window. */
export class Restarts {
  readonly most: number;
  readonly window: number;
  #times: number[] = [];

  constructor({ maxRestarts = 5, within = 60_000 }: HookSettings) {
    this.most = maxRestarts;
    this.window = within;
  }

  get recent(): number {
    return this.#times.length;
  }

  /** Counts one more, and says whether that is still within the limit. */
  take(): boolean {
    const now = performance.now();
    this.#times = this.#times.filter((time) => now - time < this.window).slice(-Math.min(this.most, 1e6) - 1);
    return this.#times.push(now) <= this.most;
  }

  reset(): void {
    this.#times = [];
  }
}

/** A random wait between `min` and `max`, whose range doubles with each of the `recent` restarts. */
export function backoff(recent: number, range: HookSettings['backoff']): number {
  const { max = Math.max(30_000, range?.min ?? 0), min = Math.min(100, max) } = range ?? {};
  const upper = Math.min(max, min * 2 ** Math.min(recent, 50));
  const lower = Math.min(upper, Math.max(min, upper / 2));
  return lower === upper ? upper : lower + Math.random() * (upper - lower);
}
