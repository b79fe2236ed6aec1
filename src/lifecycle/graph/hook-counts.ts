import type { Hook } from '../../common/hooks.js';
import { isWayDown } from '../state/events.js';

/** What hooks the constructed providers have, for the "3/7" in the log and for the default `shutdownTimeout`. */
export class HookCounts {
  /** The longest finite `timeout` that is set on a hook or a worker of the way down. */
  longestOnWayDown: number = 0;
  readonly #counts: Map<Hook['kind'], number> = new Map();

  add({ kind, settings, hasDefaultTimeout }: Hook): void {
    const { timeout = Infinity } = settings;
    this.#counts.set(kind, this.count(kind) + 1);
    if (timeout < Infinity && isWayDown(kind) && !hasDefaultTimeout)
      this.longestOnWayDown = Math.max(this.longestOnWayDown, timeout);
  }

  count(kind: Hook['kind']): number {
    return this.#counts.get(kind) ?? 0;
  }
}
