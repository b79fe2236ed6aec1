import { after } from '../common/async/timers.js';
import type { Debounce } from '../common/hooks.js';
import type { ControlEvent } from './event.js';

/** Gives the one event that stands for both, or nothing if they have to be handled apart. */
export type Combine = (previous: ControlEvent, next: ControlEvent) => ControlEvent | undefined;

/** Gathers a burst of events into one. */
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

  /** Ends a burst now. */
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
