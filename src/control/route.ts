import { deferred, type Deferred } from '../common/async/promises.js';
import { Queue } from '../common/async/queue.js';
import { onAbort } from '../common/async/signals.js';
import type { Hook } from '../common/hooks.js';
import { plural } from '../common/text.js';
import { Call, type Component, type Core, type Status } from '../lifecycle/index.js';
import { Bursts } from './burst.js';
import { QUEUE_SIZE, type ControlEvent } from './event.js';
import { globMatcher } from './glob.js';

export interface RouteNeeds extends Core {
  /** Reports that a queue had to drop an event. */
  readonly overflowed: (queue: string) => void;
}

interface Offer {
  event: ControlEvent;
  /** Resolves to false if the handler declined the event, and otherwise to true. */
  readonly taken: Deferred<boolean>;
}

/**
 * A call of an event handler. Events are still handled during the drain, so the drain also waits for a handler that
 * times out while the drain is in progress.
 */
class HandlerCall extends Call {
  readonly #status: Status;

  constructor(core: Core, hook: Hook, component: Component | undefined) {
    super(core, hook, component);
    this.#status = core.status;
  }

  protected override drainWaits(): boolean {
    return !this.#status.drained;
  }
}

/** One handler, with its pattern, debounce and timeout. It handles one event at a time. */
export class Route {
  readonly hook: Hook;
  readonly matches: (topic: string) => boolean;
  /** Whether the route accepts no more events, because it was removed or its `once` handler has been called. */
  spent: boolean = false;
  readonly #needs: RouteNeeds;
  readonly #component: Component | undefined;
  readonly #bursts: Bursts | undefined;
  readonly #offers: Queue<Offer> = new Queue();
  /**
   * `stuck` means that the last call timed out and is still running. This route's events then queue up, without
   * blocking other routes.
   */
  #state: 'idle' | 'handling' | 'stuck' = 'idle';

  constructor(needs: RouteNeeds, hook: Hook, component: Component | undefined) {
    const { pattern = '**', debounce } = hook.settings;
    this.#needs = needs;
    this.hook = hook;
    this.#component = component;
    this.matches = globMatcher(pattern);
    const combine = (previous: ControlEvent, next: ControlEvent): ControlEvent | undefined =>
      this.#combine(previous, next);
    this.#bursts = debounce && new Bursts(debounce, combine, (event) => this.#enqueueBurst(event));
  }

  /**
   * Passes an event to the handler. Resolves to false if the handler declined it. A debounced event counts as accepted.
   */
  async offer(event: ControlEvent): Promise<boolean> {
    if (!this.#bursts) return this.#enqueue(event);
    this.#bursts.add(event);
    if (this.#needs.status.goingDown) this.flush();
    return true;
  }

  /** Delivers the pending debounced event now. */
  flush(): void {
    this.#bursts?.flush();
  }

  remove(): void {
    this.spent = true;
    this.#bursts?.drop();
  }

  /**
   * Drops the events queued behind a stuck handler, with a warning, because the handler's provider is about to stop.
   */
  dropBacklog(): void {
    if (this.#state !== 'stuck' || this.#offers.size === 0) return;
    this.#needs.events.warn(`The handler ${this.hook.name} never got to ${plural(this.#offers.size, 'event')}`);
    this.#offers.clear();
  }

  #combine(previous: ControlEvent, next: ControlEvent): ControlEvent | undefined {
    const merge = this.hook.settings.debounce?.merge;
    try {
      return merge ? { ...next, payload: merge(previous.payload, next.payload) } : next;
    } catch (error) {
      this.#needs.events.logError(`The debounce merge function of ${this.hook.name}, for ${next.topic},`, error);
      return undefined;
    }
  }

  /** Queues a debounced event, or merges it into the previous one if that is still waiting for the handler. */
  #enqueueBurst(event: ControlEvent): void {
    const waiting = this.#offers.last;
    const combined = waiting && this.#combine(waiting.event, event);
    if (combined) waiting.event = combined;
    else void this.#enqueue(event);
  }

  #enqueue(event: ControlEvent): Promise<boolean> {
    const taken = deferred<boolean>();
    this.#offers.push({ event, taken });
    if (this.#state === 'idle') this.#handleAll();
    if (this.#state === 'stuck') taken.resolve(true);
    if (this.#offers.size > QUEUE_SIZE) {
      this.#offers.shift()?.taken.resolve(true);
      this.#needs.overflowed(`the handler ${this.hook.name}`);
    }
    return taken.promise;
  }

  #handleAll(): void {
    const { work, abandoned } = this.#needs;
    this.#state = 'handling';
    void work.trackForApp(this.hook.name, async (cut) => {
      // Yield first, so that every route receives the event before any handler can add or remove routes.
      await Promise.resolve();
      while (this.#offers.size > 0) {
        const { event, taken } = this.#offers.shift() as Offer;
        taken.resolve(await this.#handle(event, cut));
        const settling = abandoned.settling(this.hook);
        if (settling) return this.#waitFor(settling);
      }
      this.#state = 'idle';
    });
  }

  #waitFor(settling: Promise<void>): void {
    this.#state = 'stuck';
    for (const { taken } of this.#offers) taken.resolve(true);
    void settling.then(() => {
      if (!this.#needs.status.drained) this.#handleAll();
    });
  }

  async #handle(event: ControlEvent, cut: AbortSignal): Promise<boolean> {
    if (this.spent || cut.aborted) return false;
    const { settings, events } = this.#needs;
    const { name, settings: own } = this.hook;
    this.spent = own.once === true;
    const call = new HandlerCall(this.#needs, this.hook, this.#component);
    const unlisten = onAbort(cut, () => call.abandon('skipped', cut.reason));
    await call.run(own.timeout ?? settings.hookTimeout, event);
    const { outcome, value, error } = call.ending;
    unlisten();
    if (outcome === 'failed' || outcome === 'timeout')
      events.logError(`The handler ${name}, for ${event.topic},`, error);
    return value !== false;
  }
}
