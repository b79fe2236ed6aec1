import type { EventEmitter } from 'node:events';
import { isThenable } from '../async/promises.js';
import { patch, patchProperty, type Undo } from './patch.js';

type Listener = (...args: unknown[]) => unknown;

interface Emits {
  emit: Listener;
}

/** The arguments of `emit`: the event's name, and then its values. */
export type Emitted = unknown[];

/** Sees each event before the emitter's listeners do. If it returns true, the event goes no further. */
export type Interceptor = (emitted: Emitted) => boolean;

/** For each emitter with an interceptor that stays first, the object that receives the events after that interceptor. */
const behindFirst: WeakMap<EventEmitter, Emits> = new WeakMap();

/**
 * Runs `interceptor` before all of an emitter's listeners. Adding a listener would not work: socket.io takes over
 * existing listeners, and merely listening for `upgrade` or `checkContinue` changes how Node responds.
 */
export function intercept(emitter: EventEmitter, interceptor: Interceptor): Undo {
  const target = behindFirst.get(emitter) ?? (emitter as Emits);
  return replaceEmit(target, interceptor, { emit: target.emit });
}

/** As {@link intercept}, but this interceptor also runs before interceptors that are added later. */
export function interceptFirst(emitter: EventEmitter, interceptor: Interceptor): Undo {
  const next = { emit: (emitter as Emits).emit };
  behindFirst.set(emitter, next);
  return replaceEmit(emitter as Emits, interceptor, next);
}

/** Delivers an event that the interceptor of {@link interceptFirst} has held back. */
export function passOn(emitter: EventEmitter, emitted: Emitted): void {
  behindFirst.get(emitter)?.emit.apply(emitter, emitted);
}

/** Wraps `emit` without using `patch`, which allocates a closure per call. Every request passes through here. */
function replaceEmit(target: Emits, interceptor: Interceptor, next: Emits): Undo {
  let isActive = true;
  function emit(this: unknown, ...emitted: Emitted): unknown {
    return (isActive && interceptor(emitted)) || next.emit.apply(this, emitted);
  }
  const restore = patchProperty(target, 'emit', { value: emit, writable: true });
  return () => {
    isActive = false;
    if (target.emit === emit) restore();
  };
}

/**
 * Wraps an event's current listeners, so that each promise they return is passed to `follow`. An emitter would ignore
 * it.
 */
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

/** As {@link followListeners}, for listeners added from now on through methods such as socket.io's `onAny`. */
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
