import { noop, onAbort } from '../common/async.js';
import { Channel } from '../common/channel.js';
import { HOOK_OPTIONS, type HandlerOptions, type Hook } from '../common/hooks.js';
import { abortSignal, badOption, callable, readOptions, text } from '../common/options.js';
import type { Component } from '../lifecycle/component.js';
import type { Lifecycle } from '../lifecycle/lifecycle.js';
import { QUEUE_SIZE, type Action, type ControlEvent, type Handler, type Middleware } from './event.js';
import { globMatcher } from './glob.js';
import { Route } from './route.js';

const ACTIONS: Record<Action, (lifecycle: Lifecycle, topic: string) => unknown> = {
  reload: (lifecycle) => lifecycle.reload(),
  suspend: (lifecycle) => lifecycle.suspend(),
  resume: (lifecycle) => lifecycle.resume(),
  shutdown: (lifecycle, topic) => lifecycle.shutdown(topic),
  async 'suspend-and-shutdown'(lifecycle, topic) {
    const { ok, errors } = await lifecycle.suspend();
    // The state was not saved, and the exit code must say so.
    if (!ok && !lifecycle.draining.aborted) lifecycle.fail(errors[0]);
    lifecycle.shutdown(topic);
  },
};

export function checkTarget(target: unknown, place: string): Handler | Action {
  if (typeof target === 'function' || Object.hasOwn(ACTIONS, String(target))) return target as Handler | Action;
  throw badOption(place, target, `a function, or one of ${Object.keys(ACTIONS).join(', ')}`);
}

/** Takes events from sources to handlers. Inject it anywhere, once `ControlModule` is imported. */
export class Router {
  readonly #lifecycle: Lifecycle;
  readonly #routes: Set<Route> = new Set();
  readonly #middleware: Middleware[] = [];
  readonly #subscribers: Map<Channel<ControlEvent>, (topic: string) => boolean> = new Map();
  readonly #emitted: ControlEvent[] = [];
  #fallback: Route | undefined;
  #pumping: boolean = false;
  #warnedAt: number = -Infinity;

  /** @internal */
  constructor(lifecycle: Lifecycle) {
    this.#lifecycle = lifecycle;
    onAbort(lifecycle.draining, () => this.#routes.forEach((route) => route.flush()));
    // A worker that reads a subscription must see its end before its own turn to stop.
    lifecycle.on(() => this.#over && this.#subscribers.forEach((_, channel) => channel.close()));
  }

  /**
   * Routes the topics that match a glob to a handler or an action, and returns the way to remove the route.
   *
   * @example router.on('signal/SIGUSR2', 'suspend');
   */
  on(pattern: string, target: Handler | Action, options?: HandlerOptions): () => void {
    text(pattern, 'The pattern given to router.on()');
    checkTarget(target, `The handler of ${pattern}`);
    const settings = { ...readOptions(options, HOOK_OPTIONS.event, `the route ${pattern}`), pattern };
    if (typeof target === 'function')
      return this.add(toHook(settings.name ?? (target.name || pattern), settings, target), undefined);
    // An action's own hooks have their own timeouts.
    return this.add(
      toHook(target, { timeout: Infinity, ...settings }, ({ topic }) => ACTIONS[target](this.#lifecycle, topic)),
      undefined,
    );
  }

  /** Adds middleware, which runs in the order in which it was added. */
  use(middleware: Middleware): void {
    callable(middleware, 'The middleware given to router.use()');
    this.#middleware.push(middleware);
  }

  /** Sets the handler for events that match no route, or that every handler declines. */
  fallback(handler: Handler): void {
    callable(handler, 'The handler given to router.fallback()');
    this.#fallback = new Route(toHook('fallback', {}, handler), undefined, this.#lifecycle.engine);
  }

  /** Queues an event, which is handled once the app is running. Returns false, and does not, once the drain is over. */
  emit(topic: string, payload?: unknown): boolean {
    text(topic, 'The topic given to router.emit()');
    if (this.#over) return false;
    if (this.#emitted.push({ topic, payload }) > QUEUE_SIZE && this.#emitted.shift()) this.overflowed('router.emit()');
    if (!this.#pumping) {
      this.#pumping = true;
      void this.#lifecycle.engine.work.track('router.emit()', () => this.#pump());
    }
    return true;
  }

  /** The events whose topic matches, from now until the drain is over or `signal` aborts. */
  subscribe(pattern: string, options?: { signal?: AbortSignal }): AsyncIterableIterator<ControlEvent> {
    const { signal } = readOptions(options, { signal: abortSignal }, 'router.subscribe()');
    const channel = new Channel<ControlEvent>(QUEUE_SIZE);
    this.#subscribers.set(channel, globMatcher(text(pattern, 'The pattern given to router.subscribe()')));
    channel.onClose(() => this.#subscribers.delete(channel));
    channel.onClose(onAbort(signal, () => channel.close()));
    if (this.#over) channel.close();
    return channel;
  }

  /** Each route's pattern, and the name of its handler or action. */
  routes(): { pattern: string; handler: string }[] {
    return [...this.#routes]
      .filter(({ spent }) => !spent)
      .map(({ hook }) => ({ pattern: hook.settings.pattern ?? '', handler: hook.name }));
  }

  /** @internal */
  add(hook: Hook, component: Component | undefined): () => void {
    const route = new Route(hook, component, this.#lifecycle.engine);
    this.#routes.add(route);
    return () => {
      route.remove();
      this.#routes.delete(route);
    };
  }

  /**
   * Resolves when the event's handlers are done, with whether more events are welcome. It never rejects.
   *
   * @internal
   */
  async dispatch(event: ControlEvent): Promise<boolean> {
    const { status } = this.#lifecycle.engine;
    if (!status.wasReady) await status.waitFor('running').catch(noop);
    if (this.#over || !status.wasReady) return false;
    const pass = async (index: number, current: ControlEvent): Promise<void> => {
      const middleware = this.#middleware[index];
      if (middleware) await middleware(current, (next = current) => pass(index + 1, next));
      else await this.#deliver(current);
    };
    await pass(0, event).catch((error: unknown) => {
      status.events.emit({ type: 'error', source: `Middleware, for ${event.topic},`, error, fatal: false });
    });
    return true;
  }

  /** @internal */
  overflowed(queue: string): void {
    if (performance.now() - this.#warnedAt < 1000) return;
    this.#warnedAt = performance.now();
    this.#lifecycle.engine.status.events.emit({
      type: 'warning',
      message: `The queue of ${queue} is full, and its oldest events are being dropped`,
    });
  }

  get #over(): boolean {
    return this.#lifecycle.engine.status.drained;
  }

  async #pump(): Promise<void> {
    for (let event; (event = this.#emitted.shift());) await this.dispatch(event);
    this.#pumping = false;
  }

  async #deliver(event: ControlEvent): Promise<void> {
    let heard = false;
    for (const [channel, matches] of this.#subscribers) {
      if (!matches(event.topic)) continue;
      heard = true;
      if (!channel.push(event)) this.overflowed('a subscription');
    }
    for (const route of this.#routes) if (route.spent) this.#routes.delete(route);
    const offers = [...this.#routes].filter((route) => route.matches(event.topic)).map((route) => route.offer(event));
    if (!(await Promise.all(offers)).includes(true) && !heard) await this.#fallback?.offer(event);
  }
}

function toHook(name: string, settings: Hook['settings'], handler: Handler): Hook {
  return { kind: 'event', name, settings, run: (_, context, event) => handler(event as ControlEvent, context) };
}
