import { createHook } from 'node:async_hooks';
import { constants } from 'node:os';
import { deferred, isThenable } from '../../../common/async/promises.js';
import type { Undo } from '../../../common/patch/patch.js';
import { isOfOthers } from '../../../extensions/process/signals/other-listeners.js';

type Handler = ((...args: unknown[]) => unknown) & { listener?: Handler };

/** One call of a listener of the app's own. */
export interface HandlerCall {
  readonly signal: string;
  /** Resolves when the promise that it has returned settles. */
  readonly ended: Promise<unknown> | undefined;
  /** Whether it has set off anything that outlasts the call. */
  readonly goesOn: boolean;
}

/** Node's names for what a function can go on in. A line that it logs makes none of them. */
const CONTINUATIONS: readonly string[] = ['PROMISE', 'Timeout', 'Immediate'];

const PROCESS: NodeJS.EventEmitter = process;

/** Node drops what a listener returns, so the app's own listeners for signals are wrapped. This holds the wrappers. */
const wrappers: WeakSet<Handler> = new WeakSet();
const followers: Set<(call: HandlerCall) => void> = new Set();

/** Tells of each call of the app's own listeners for one of `signals`, which may grow. */
export function followSignalHandlers(signals: ReadonlySet<string>, follow: (call: HandlerCall) => void): Undo {
  const wrapAll = (): void => signals.forEach(wrapHandlers);
  // It is told before the listener is there.
  const onNewListener = (event: string): unknown => Object.hasOwn(constants.signals, event) && queueMicrotask(wrapAll);
  wrapAll();
  followers.add(follow);
  PROCESS.on('newListener', onNewListener);
  return () => {
    followers.delete(follow);
    PROCESS.off('newListener', onNewListener);
  };
}

/** All are added anew, to keep their order. Ours stays, so the signal is never without a listener. */
function wrapHandlers(signal: string): void {
  const handlers = (PROCESS.rawListeners(signal) as Handler[]).filter((raw) => isOfOthers(raw.listener ?? raw));
  if (handlers.every((raw) => wrappers.has(raw))) return;
  for (const raw of handlers) {
    const { listener = raw } = raw;
    const wrapper = wrappers.has(raw) ? raw : wrap(signal, raw);
    PROCESS.off(signal, raw);
    delete wrapper.listener;
    PROCESS.on(signal, wrapper);
    // As with `once`, this lets `off` see through it. Set any sooner, it would pass for newly added from here.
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
 * A handler such as `() => { flush().then(() => app.close()); }` returns nothing, and yet goes on. Only async_hooks can see
 * that it has made a promise or a timer. The hook is on for that one synchronous call.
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
  // Its rejection stays as unhandled as it was.
  void Promise.resolve(result).finally(ended.resolve);
  return { ended: ended.promise, goesOn: true };
}
