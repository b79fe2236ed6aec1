import { after, onAbort } from '../common/async.js';
import type { Hook } from '../common/hooks.js';
import { Call } from '../lifecycle/call.js';
import type { Component } from '../lifecycle/component.js';
import { Context } from '../lifecycle/context.js';
import type { Engine } from '../lifecycle/engine.js';
import type { ControlEvent } from './event.js';
import { globMatcher } from './glob.js';

/** One handler, with its pattern, its debounce and its deadline. It never overlaps itself. */
export class Route {
  readonly hook: Hook;
  readonly matches: (topic: string) => boolean;
  readonly #component: Component | undefined;
  readonly #engine: Engine;
  #last: Promise<unknown> = Promise.resolve();
  #burst: { event: ControlEvent; began: number; cancel: () => void } | undefined;
  /** The event of a burst that is over, while the handler is still busy with the one before. */
  #due: ControlEvent | undefined;
  spent: boolean = false;

  constructor(hook: Hook, component: Component | undefined, engine: Engine) {
    this.hook = hook;
    this.matches = globMatcher(hook.settings.pattern ?? '**');
    this.#component = component;
    this.#engine = engine;
  }

  /** Resolves to whether the event was taken, as opposed to declined. */
  async offer(event: ControlEvent): Promise<boolean> {
    const { debounce } = this.hook.settings;
    if (!debounce) return this.#enqueue(() => event);
    const began = this.#burst?.began ?? performance.now();
    const wait = Math.min(debounce.wait, began + (debounce.maxWait ?? Infinity) - performance.now());
    this.#burst?.cancel();
    this.#burst = { event, began, cancel: after(wait, () => this.flush()) };
    if (this.#engine.status.goingDown) this.flush();
    return true;
  }

  /** Ends a burst now. */
  flush(): void {
    if (!this.#burst) return;
    const waiting = this.#due !== undefined;
    this.#due = this.#burst.event;
    this.#burst.cancel();
    this.#burst = undefined;
    if (waiting) return;
    void this.#enqueue(() => {
      const event = this.#due;
      this.#due = undefined;
      return event;
    });
  }

  remove(): void {
    this.spent = true;
    this.#burst?.cancel();
  }

  #enqueue(take: () => ControlEvent | undefined): Promise<boolean> {
    const previous = this.#last;
    return (this.#last = this.#engine.work.track(this.hook.name, (cut) => previous.then(() => this.#run(take(), cut))));
  }

  async #run(event: ControlEvent | undefined, cut: AbortSignal): Promise<boolean> {
    if (this.spent || cut.aborted) return false;
    const { runner, status } = this.#engine;
    const { name, settings } = this.hook;
    this.spent = settings.once === true;
    const call = new Call(name);
    const context = new Context(runner, this.#component, call);
    const unlisten = onAbort(cut, () => call.abandon('skipped', cut.reason));
    const work = (): unknown => this.hook.run(this.#component?.instance, context, event);
    const { outcome, value, error } = await call.run(work, settings.timeout ?? runner.settings.hookTimeout);
    unlisten();
    if (outcome === 'failed' || outcome === 'timeout') {
      status.events.emit({
        type: 'error',
        source: `The handler ${name}, for ${String(event?.topic)},`,
        error,
        fatal: false,
      });
    }
    // It may still be using its provider, so the drain waits for it.
    if (!call.settled && !cut.aborted) void this.#engine.work.track(name, () => call.whenSettled());
    return value !== false;
  }
}
