import type { EventEmitter } from 'node:events';
import { isThenable } from '../async/promises.js';
import { patch, type Around, type Undo } from './patch.js';

type Listener = (...args: unknown[]) => unknown;

/** For each emitter with a function that stays first, what that function passes its events on to. */
const behindFirst: WeakMap<EventEmitter, object> = new WeakMap();

/**
 * Puts a function in front of all of a server's listeners. A listener would not do: socket.io takes over those that it
 * finds, and merely listening for `upgrade` or `checkContinue` changes how Node answers.
 */
export function patchEmit(emitter: EventEmitter, around: Around): Undo {
  return patch(behindFirst.get(emitter) ?? emitter, 'emit', around);
}

/** As {@link patchEmit}, but it also stays in front of what is put there later. */
export function patchEmitFirst(emitter: EventEmitter, around: Around): Undo {
  const rest = { emit: emitter.emit.bind(emitter) };
  behindFirst.set(emitter, rest);
  return patch(emitter, 'emit', around, rest);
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
    function wrapped(this: unknown, ...args: unknown[]): unknown {
      const result = listener.apply(this, args);
      return isThenable(result) ? follow(result, args) : result;
    }
    // As with `once`, this lets `off` and `listeners` see through the wrapper.
    return Object.assign(wrapped, { listener });
  };
  emitter.removeAllListeners(event);
  for (const listener of listeners) emitter.on(event, isWrapped(listener) ? listener : wrap(listener));
}

function isWrapped(listener: Listener): boolean {
  return 'listener' in listener;
}

/** As {@link followListeners}, for the listeners that are from now on added through other methods than an emitter's. */
export function followRegistered(
  target: object,
  { add, remove }: { add: readonly string[]; remove?: string },
  follow: (result: unknown) => unknown,
): void {
  const standIns = new WeakMap<Listener, Listener>();
  const standInFor = (argument: unknown): unknown => {
    if (typeof argument !== 'function') return argument;
    const listener = argument as Listener;
    function standIn(this: unknown, ...args: unknown[]): unknown {
      return follow(listener.apply(this, args));
    }
    if (!standIns.has(listener)) standIns.set(listener, standIn);
    return standIns.get(listener);
  };
  for (const method of remove ? [...add, remove] : add) {
    patch(target, method, (proceed, args) => proceed(args.map(standInFor)));
  }
}
