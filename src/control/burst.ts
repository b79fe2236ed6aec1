import { after } from '../common/async/timers.js';
import type { Debounce } from '../common/hooks.js';
import type { ControlEvent } from './event.js';

/** Merges two events into one, or returns `undefined` if they must be handled separately. */
export type Combine = (previous: ControlEvent, next: ControlEvent) => ControlEvent | undefined;

/** Debounces events: merges each burst into a single event. */
export class Bursts {
  readonly #debounce: Debounce;
  readonly #combine: Combine;
  readonly #deliver: (event: ControlEvent) => void;
  #burst: { readonly event: ControlEvent; readonly began: number; readonly cancel: () => void } | undefined;

  constructor(debounce: Debounce, combine: Combine, deliver: (event: ControlEvent) => void) {
    this.#debounce = debounce;
    this.#combine = combine;
    this.#deliver = deliver;
  }

  add(next: ControlEvent): void {
    const { wait, maxWait = Infinity } = this.#debounce;
    const combined = this.#burst && this.#combine(this.#burst.event, next);
    if (!combined) this.flush();
    this.#burst?.cancel();
    const now = performance.now();
    const began = this.#burst?.began ?? now;
    const cancel = after(Math.min(wait, began + maxWait - now), () => this.flush());
    this.#burst = { event: combined ?? next, began, cancel };
  }

  /** Delivers the pending event now, without waiting for the debounce. */
  flush(): void {
    const event = this.#burst?.event;
    this.drop();
    if (event) this.#deliver(event);
  }

  drop(): void {
    this.#burst?.cancel();
    this.#burst = undefined;
  }
}
