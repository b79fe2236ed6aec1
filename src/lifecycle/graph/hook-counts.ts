import type { Hook } from '../../common/hooks.js';
import { isWayDown } from '../state/events.js';

/** What hooks the constructed providers have, so that no phase has to go through all of them to find out. */
export class HookCounts {
  /** Whether any has an `order`. */
  hasOrders: boolean = false;
  /** The longest finite `timeout` that is set on a hook or a worker of the way down. */
  longestOnWayDown: number = 0;
  readonly #counts: Map<Hook['kind'], number> = new Map();

  add({ kind, settings }: Hook): void {
    const { order, timeout = Infinity } = settings;
    this.#counts.set(kind, this.count(kind) + 1);
    if (order !== undefined) this.hasOrders = true;
    if (timeout < Infinity && isWayDown(kind)) this.longestOnWayDown = Math.max(this.longestOnWayDown, timeout);
  }

  count(kind: Hook['kind']): number {
    return this.#counts.get(kind) ?? 0;
  }
}
