import { setMaxListeners } from 'node:events';
import { realTimers } from './real-timers.js';

// These use the global timers, not timers/promises, so that fake timers in users' tests move them.

const LONGEST_TIMER: number = 2 ** 31 - 1;
const POLL: number = 10;

export function noop(): void {
  // Nothing to do.
}

/** Calls `fire` after `ms` and returns the way to cancel that. Unlike `setTimeout`, it takes any length, even Infinity. */
export function after(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, noop);
}

/** As {@link after}, but it does not keep the process alive. */
export function unrefTimer(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, (timer) => timer.unref());
}

function startTimer(ms: number, fire: () => void, prepare: (timer: NodeJS.Timeout) => void): () => void {
  if (ms === Infinity) return noop;
  let cancelRest: () => void = noop;
  const startRest = (): void => {
    cancelRest = startTimer(ms - LONGEST_TIMER, fire, prepare);
  };
  const timer =
    ms > LONGEST_TIMER ? setTimeout(startRest, LONGEST_TIMER) : setTimeout(fire, Math.max(0, Math.ceil(ms)));
  prepare(timer);
  return () => {
    clearTimeout(timer);
    cancelRest();
  };
}

/** Calls `listener` when `signal` aborts, at once if it has. Returns the way to stop listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}

/** Resolves to true when `work` settles, or to false when `ms` pass or `signal` aborts first. */
export function settlesWithin(work: Promise<unknown> | undefined, ms: number, signal?: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    let unlisten: () => void = noop;
    const end = (settled: boolean): void => {
      cancel();
      unlisten();
      resolve(settled);
    };
    const cancel = after(ms, () => end(false));
    unlisten = onAbort(signal, () => end(false));
    const settle = (): void => end(true);
    work?.then(settle, settle);
  });
}

/** Waits for `ms`, or less if `signal` aborts. It never rejects. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  await settlesWithin(undefined, ms, signal);
}

/** Resolves when `condition` holds, or at `deadline`, on the clock of `performance.now()`. It is for what has no event. */
export async function until(condition: () => boolean, deadline: number): Promise<void> {
  while (!condition() && performance.now() < deadline) {
    await pause(POLL);
    await nextTurn();
  }
}

/** Resolves after the event loop has had a turn to read from its sockets. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => realTimers.setImmediate(resolve));
}

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T | PromiseLike<T>) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve: Deferred<T>['resolve'] = noop;
  const promise = new Promise<T>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

/** A controller whose signal any number of requests may listen to without a leak warning. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Calls `work` now, and turns whatever it returns or throws into a promise. */
export function attempt<T>(work: () => T | PromiseLike<T>): Promise<T> {
  return new Promise((resolve) => resolve(work()));
}
