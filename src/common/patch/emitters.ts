import type { EventEmitter } from 'node:events';
import { isThenable } from '../async/waits.js';

export type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

type Listener = (...args: unknown[]) => unknown;

/** For each emitter with a function that stays first, what that function passes its events on to. */
const behindFirst: WeakMap<EventEmitter, { emit: Emit }> = new WeakMap();

/**
 * Puts a function in front of all of a server's listeners. A listener would not do: socket.io takes over those that it
 * finds, and merely listening for `upgrade` or `checkContinue` changes how Node answers.
 */
export function patchEmit(server: EventEmitter, wrap: (emit: Emit) => Emit): void {
  const target = behindFirst.get(server) ?? server;
  target.emit = wrap(target.emit.bind(server));
}

/** As {@link patchEmit}, but it also stays in front of what is put there later. */
export function patchEmitFirst(server: EventEmitter, wrap: (emit: Emit) => Emit): void {
  const rest: { emit: Emit } = { emit: server.emit.bind(server) };
  behindFirst.set(server, rest);
  server.emit = wrap((event, ...args) => rest.emit(event, ...args));
}

/** Passes each promise that an event's present listeners return through `follow`. An emitter would drop it. */
export function followListeners(
  emitter: EventEmitter,
  event: string,
  follow: (result: PromiseLike<unknown>, args: unknown[]) => unknown,
): void {
  const listeners = emitter.rawListeners(event) as Listener[];
  if (listeners.every(isWrapped)) return;
  const wrap = (listener: Listener): Listener => {
    function followed(this: unknown, ...args: unknown[]): unknown {
      const result = listener.apply(this, args);
      return isThenable(result) ? follow(result, args) : result;
    }
    // As with `once`, this lets `off` and `listeners` see through the wrapper.
    return Object.assign(followed, { listener });
  };
  emitter.removeAllListeners(event);
  for (const listener of listeners) emitter.on(event, isWrapped(listener) ? listener : wrap(listener));
}

function isWrapped(listener: Listener): boolean {
  return 'listener' in listener;
}
