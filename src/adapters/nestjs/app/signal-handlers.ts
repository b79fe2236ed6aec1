import { createHook } from 'node:async_hooks';
import { constants } from 'node:os';
import { deferred, isThenable } from '../../../common/async/promises.js';
import type { Undo } from '../../../common/patch/patch.js';
import { isOfOthers } from '../../../extensions/process/signals/other-listeners.js';

type Handler = ((...args: unknown[]) => unknown) & { listener?: Handler };

/** One call of a signal listener that the app has added. */
export interface HandlerCall {
  readonly signal: string;
  /** Resolves when the listener's promise settles. Undefined if the listener returned no promise. */
  readonly ended: Promise<unknown> | undefined;
  /** Whether the listener started asynchronous work, such as a promise or a timer. */
  readonly goesOn: boolean;
}

/** The async_hooks resource types which show that a listener continues asynchronously. Logging creates none of them. */
const CONTINUATIONS: readonly string[] = ['PROMISE', 'Timeout', 'Immediate'];

const PROCESS: NodeJS.EventEmitter = process;

/** Node discards a listener's return value, so the app's signal listeners are wrapped. This set has the wrappers. */
const wrappers: WeakSet<Handler> = new WeakSet();
const followers: Set<(call: HandlerCall) => void> = new Set();

/** Calls `follow` after each call of the app's own listeners for `signals`. The set may grow later. */
export function followSignalHandlers(signals: ReadonlySet<string>, follow: (call: HandlerCall) => void): Undo {
  const wrapAll = (): void => signals.forEach(wrapHandlers);
  // Node emits 'newListener' before it adds the listener, so wrap in a microtask.
  const onNewListener = (event: string): unknown => Object.hasOwn(constants.signals, event) && queueMicrotask(wrapAll);
  wrapAll();
  followers.add(follow);
  PROCESS.on('newListener', onNewListener);
  return () => {
    followers.delete(follow);
    PROCESS.off('newListener', onNewListener);
  };
}

/**
 * Wraps the app's listeners for a signal. All of them are removed and added again, to keep their order. Tidewell's own
 * listener stays, so the signal is never without a listener.
 */
function wrapHandlers(signal: string): void {
  const handlers = (PROCESS.rawListeners(signal) as Handler[]).filter((raw) => isOfOthers(raw.listener ?? raw));
  if (handlers.every((raw) => wrappers.has(raw))) return;
  for (const raw of handlers) {
    const { listener = raw } = raw;
    const wrapper = wrappers.has(raw) ? raw : wrap(signal, raw);
    PROCESS.off(signal, raw);
    delete wrapper.listener;
    PROCESS.on(signal, wrapper);
    // As with `once`, `listener` lets `off(original)` find the wrapper. It is set after `on`, or 'newListener' would
    // report the original listener as newly added from this file.
    wrapper.listener = listener;
  }
}

function wrap(signal: string, raw: Handler): Handler {
  const isOnce = raw.listener !== undefined;
  function wrapper(this: unknown, ...args: unknown[]): void {
    if (isOnce) PROCESS.off(signal, wrapper);
    const call = observe(() => raw.apply(this, args));
    for (const follow of followers) follow({ signal, ...call });
  }
  wrappers.add(wrapper);
  return wrapper;
}

/**
 * Calls a handler and detects whether it continues asynchronously. `() => { flush().then(() => app.close()); }` returns
 * nothing, so only async_hooks can see that it created a promise. The hook is enabled only during this synchronous
 * call.
 */
function observe(handler: () => unknown): Omit<HandlerCall, 'signal'> {
  let goesOn = false;
  const observer = createHook({
    init: (_, type) => (goesOn ||= CONTINUATIONS.includes(type)),
    promiseResolve: () => (goesOn = true),
  }).enable();
  let result: unknown;
  try {
    result = handler();
  } finally {
    observer.disable();
  }
  if (!isThenable(result)) return { ended: undefined, goesOn };
  const ended = deferred();
  // `finally` passes a rejection on, so an unhandled rejection stays unhandled.
  void Promise.resolve(result).finally(ended.resolve);
  return { ended: ended.promise, goesOn: true };
}
