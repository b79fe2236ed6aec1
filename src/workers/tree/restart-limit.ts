import { backoff, LONGEST_BACKOFF } from '../../common/async/backoff.js';
import { Queue } from '../../common/async/queue.js';
import type { HookSettings } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import { plural } from '../../common/text.js';

/** Counts restarts within a sliding window. */
export class RestartLimit {
  readonly #most: number;
  readonly #window: number;
  readonly #times: Queue<number> = new Queue();

  constructor({ maxRestarts = 5, within = 60_000 }: HookSettings) {
    this.#most = maxRestarts;
    this.#window = within;
  }

  get recent(): number {
    const oldest = performance.now() - this.#window;
    while ((this.#times.first ?? Infinity) <= oldest) this.#times.shift();
    return this.#times.size;
  }

  get hasRoom(): boolean {
    return this.recent < this.#most;
  }

  count(): void {
    this.#times.push(performance.now());
  }

  reset(): void {
    this.#times.clear();
  }

  describe(): string {
    return `${plural(this.#most, 'restart')} in ${formatMs(this.#window)}`;
  }
}

/** Returns a random delay between `min` and `max`. The upper bound doubles with each of the `recent` restarts. */
export function restartDelay(recent: number, range: HookSettings['backoff'] = {}): number {
  const max = range.max ?? Math.max(LONGEST_BACKOFF, range.min ?? 0);
  const min = range.min ?? Math.min(100, max);
  const upper = backoff(min, recent, max);
  const lower = Math.min(upper, Math.max(min, upper / 2));
  // Both bounds may be Infinity, and subtracting them would give NaN.
  return lower === upper ? upper : lower + Math.random() * (upper - lower);
}
