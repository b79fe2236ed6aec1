import { noop } from './promises.js';
import { realTimers } from './real-timers.js';
import { onAbort } from './signals.js';
import { after } from './timers.js';

const POLL: number = 10;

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

/** Resolves to true when `work` settles, or to false when `signal` aborts first. */
export function settlesBefore(work: Promise<unknown>, signal: AbortSignal): Promise<boolean> {
  return settlesWithin(work, Infinity, signal);
}

/** Waits for `ms`, or less if `signal` aborts. It never rejects. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  await settlesWithin(undefined, ms, signal);
}

/**
 * Polls until `condition` is true or `performance.now()` reaches `deadline`. Use it only when there is no event to wait
 * for.
 */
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

/**
 * Resolves after a full event loop iteration. A single `nextTurn` may resolve before timers and signal handlers have
 * run.
 */
export async function wholeRound(): Promise<void> {
  await nextTurn();
  await nextTurn();
}
