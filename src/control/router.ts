import { onAbort } from '../common/async/signals.js';
import { HOOK_OPTIONS, type HandlerOptions, type Hook } from '../common/hooks.js';
import { abortSignal, badOption, callable, readOptions, text } from '../common/options/checks.js';
import type { Lifecycle } from '../host/lifecycle.js';
import type { Dispatcher } from './dispatcher.js';
import type { Action, ControlEvent, Handler, Middleware } from './event.js';

const ACTIONS: Record<Action, (lifecycle: Lifecycle, topic: string) => unknown> = {
  reload: (lifecycle) => lifecycle.reload(),
  suspend: (lifecycle) => lifecycle.suspend(),
  resume: (lifecycle) => lifecycle.resume(),
  shutdown: (lifecycle, topic) => lifecycle.shutdown(topic),
  async 'suspend-and-shutdown'(lifecycle, topic) {
    const { ok, errors } = await lifecycle.suspend();
    // The suspend hooks failed to save the state, so the process must exit with a failure code.
    if (!ok && !lifecycle.draining.aborted) lifecycle.fail(errors[0]);
    lifecycle.shutdown(topic);
  },
};

export function checkTarget(target: unknown, place: string): Handler | Action {
  if (typeof target === 'function' || Object.hasOwn(ACTIONS, String(target))) return target as Handler | Action;
  throw badOption(place, target, `a function, or one of ${Object.keys(ACTIONS).join(', ')}`);
}

/** Routes events from sources to handlers. It can be injected anywhere once `ControlModule` is imported. */
export class Router {
  readonly #lifecycle: Lifecycle;
  readonly #dispatcher: Dispatcher;

  /** @internal */
  constructor(lifecycle: Lifecycle, dispatcher: Dispatcher) {
    this.#lifecycle = lifecycle;
    this.#dispatcher = dispatcher;
  }

  /**
   * Routes the topics that match a glob to a handler or an action. Returns a function that removes the route.
   *
   * @example router.on('signal/SIGUSR2', 'suspend');
   */
  on(pattern: string, target: Handler | Action, options?: HandlerOptions): () => void {
    text(pattern, 'The pattern given to router.on()');
    checkTarget(target, `The handler of ${pattern}`);
    const settings = { ...readOptions(options, HOOK_OPTIONS.event, `the route ${pattern}`), pattern };
    if (typeof target === 'function') {
      const name = settings.name ?? (target.name || pattern);
      return this.#dispatcher.add(toHook(name, settings, target), undefined);
    }
    const act: Handler = ({ topic }) => ACTIONS[target](this.#lifecycle, topic);
    // No default timeout here, because the hooks that an action runs each have their own.
    return this.#dispatcher.add(toHook(target, { timeout: Infinity, ...settings }, act), undefined);
  }

  /** Adds middleware, which runs in the order in which it was added. */
  use(middleware: Middleware): void {
    callable(middleware, 'The middleware given to router.use()');
    this.#dispatcher.middleware.push(middleware);
  }

  /** Sets the handler for events that match no route, or that every handler declines. */
  fallback(handler: Handler): void {
    callable(handler, 'The handler given to router.fallback()');
    this.#dispatcher.setFallback(toHook('fallback', {}, handler));
  }

  /** Queues an event, which is handled once the app is running. After the drain, drops the event and returns false. */
  emit(topic: string, payload?: unknown): boolean {
    text(topic, 'The topic given to router.emit()');
    return this.#dispatcher.emit({ topic, payload });
  }

  /** Returns an iterator over the matching events, from now until the drain is over or `signal` aborts. */
  subscribe(pattern: string, options?: { signal?: AbortSignal | undefined }): AsyncIterableIterator<ControlEvent> {
    const { signal } = readOptions(options, { signal: abortSignal }, 'router.subscribe()');
    const channel = this.#dispatcher.subscribe(text(pattern, 'The pattern given to router.subscribe()'));
    channel.onClose(onAbort(signal, () => channel.close()));
    return channel;
  }

  /** Lists each route's pattern, with the name of its handler or action. */
  routes(): { pattern: string; handler: string }[] {
    return this.#dispatcher.routes.map(({ hook }) => ({ pattern: hook.settings.pattern ?? '', handler: hook.name }));
  }
}

function toHook(name: string, settings: Hook['settings'], handler: Handler): Hook {
  return { kind: 'event', name, settings, run: (_, context, event) => handler(event as ControlEvent, context) };
}
