import { constants } from 'node:os';
import { isThenable } from '../../../common/async/promises.js';
import type { Undo } from '../../../common/patch/patch.js';
import { isOfOthers } from '../../../process/signals/other-listeners.js';

type Handler = ((...args: unknown[]) => unknown) & { listener?: Handler };

const PROCESS: NodeJS.EventEmitter = process;

/** Node drops what a listener returns, so the app's own listeners for signals are wrapped. This holds the wrappers. */
const wrappers: WeakSet<Handler> = new WeakSet();
const followers: Set<(signal: string, result: PromiseLike<unknown>) => void> = new Set();

/** Tells of each promise that one of the app's own listeners returns for one of `signals`, which may grow. */
export function followSignalHandlers(
  signals: ReadonlySet<string>,
  follow: (signal: string, result: PromiseLike<unknown>) => void,
): Undo {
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
    const result = raw.apply(this, args);
    if (isThenable(result)) for (const follow of followers) follow(signal, result);
  }
  wrappers.add(wrapper);
  return wrapper;
}
