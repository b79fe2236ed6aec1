import { Channel } from '../common/async/channel.js';
import { noop } from '../common/async/promises.js';
import { Queue } from '../common/async/queue.js';
import { onAbort } from '../common/async/signals.js';
import type { Hook } from '../common/hooks.js';
import type { Component, Core } from '../lifecycle/index.js';
import { QUEUE_SIZE, type ControlEvent, type Middleware } from './event.js';
import { globMatcher } from './glob.js';
import { Route, type RouteNeeds } from './route.js';

/** The minimum time between two warnings about a full queue. */
const WARNING_INTERVAL: number = 1000;

/** Passes each event through the middleware, then to the matching routes and subscribers. */
export class Dispatcher {
  readonly middleware: Middleware[] = [];
  readonly #needs: RouteNeeds;
  readonly #routes: Set<Route> = new Set();
  readonly #subscribers: Map<Channel<ControlEvent>, (topic: string) => boolean> = new Map();
  readonly #emitted: Queue<ControlEvent> = new Queue();
  #fallback: Route | undefined;
  #pumping: boolean = false;
  #warnedAt: number = -Infinity;

  constructor(core: Core) {
    const { status, events } = core;
    this.#needs = { ...core, overflowed: (queue) => this.overflowed(queue) };
    onAbort(status.draining, () => this.#routes.forEach((route) => route.flush()));
    // Close subscriptions before workers are stopped, or a worker that is reading one would hang until its timeout.
    events.on((event) => event.type === 'state' && event.state === 'stopping' && this.#close());
  }

  get routes(): Route[] {
    return [...this.#routes].filter(({ spent }) => !spent);
  }

  /** Adds a route, and returns a function that removes it. */
  add(hook: Hook, component: Component | undefined): () => void {
    const route = new Route(this.#needs, hook, component);
    this.#routes.add(route);
    return () => {
      route.remove();
      this.#routes.delete(route);
    };
  }

  setFallback(hook: Hook): void {
    this.#fallback = new Route(this.#needs, hook, undefined);
  }

  subscribe(pattern: string): Channel<ControlEvent> {
    const channel = new Channel<ControlEvent>(QUEUE_SIZE);
    this.#subscribers.set(channel, globMatcher(pattern));
    channel.onClose(() => this.#subscribers.delete(channel));
    if (this.#needs.status.drained) channel.close();
    return channel;
  }

  /** Queues an event. Once the drain is over, drops the event and returns false. */
  emit(event: ControlEvent): boolean {
    const { status, work } = this.#needs;
    if (status.drained) return false;
    this.#emitted.push(event);
    if (this.#emitted.size > QUEUE_SIZE) {
      this.#emitted.shift();
      this.overflowed('router.emit()');
    }
    if (this.#pumping) return true;
    this.#pumping = true;
    void work.trackForApp('router.emit()', (cut) => this.#pump(cut));
    return true;
  }

  /**
   * Resolves when the event's handlers have finished. During startup the event waits; if startup fails, it is dropped.
   */
  async dispatch(event: ControlEvent): Promise<void> {
    const { status, events } = this.#needs;
    if (!status.wasReady) await status.waitFor('running').catch(noop);
    if (!status.wasReady) return;
    try {
      await this.#pass(0, event);
    } catch (error) {
      events.logError(`Middleware, for ${event.topic},`, error);
    }
  }

  overflowed(queue: string): void {
    if (performance.now() - this.#warnedAt < WARNING_INTERVAL) return;
    this.#warnedAt = performance.now();
    this.#needs.events.warn(`The queue of ${queue} is full, and its oldest events are being dropped`);
  }

  async #pump(cut: AbortSignal): Promise<void> {
    while (this.#emitted.size > 0 && !cut.aborted) await this.dispatch(this.#emitted.shift() as ControlEvent);
    this.#pumping = false;
  }

  async #pass(index: number, event: ControlEvent): Promise<void> {
    const middleware = this.middleware[index];
    if (middleware) await middleware(event, (next = event) => this.#pass(index + 1, next));
    else await this.#deliver(event);
  }

  async #deliver(event: ControlEvent): Promise<void> {
    const wasHeard = this.#publish(event);
    for (const route of this.#routes) if (route.spent) this.#routes.delete(route);
    const offers = this.routes.filter((route) => route.matches(event.topic)).map((route) => route.offer(event));
    const wasTaken = (await Promise.all(offers)).includes(true);
    if (!wasTaken && !wasHeard) await this.#fallback?.offer(event);
  }

  /** Sends the event to the matching subscribers, and returns whether there were any. */
  #publish(event: ControlEvent): boolean {
    let wasHeard = false;
    for (const [channel, matches] of this.#subscribers) {
      if (!matches(event.topic)) continue;
      wasHeard = true;
      if (!channel.push(event)) this.overflowed('a subscription');
    }
    return wasHeard;
  }

  #close(): void {
    for (const channel of this.#subscribers.keys()) channel.close();
    for (const route of this.#routes) route.dropBacklog();
    this.#fallback?.dropBacklog();
  }
}
