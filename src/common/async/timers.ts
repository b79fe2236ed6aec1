// These use the global timers, not timers/promises, so that fake timers in users' tests move them.
import { noop } from './promises.js';

const LONGEST_TIMER: number = 2 ** 31 - 1;

/** The warnings end at this many times the first wait, so that a test's fake clock does not run them without end. */
const LAST_WARNING: number = 1000;

/** Calls `fire` after `ms` and returns the way to cancel that. Unlike `setTimeout`, it takes any length, even Infinity. */
export function after(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, noop);
}

/** As {@link after}, but it does not keep the process alive. */
export function unrefTimer(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, (timer) => timer.unref());
}

/** Calls `warn` after `firstMs`, and again each time that four times as long has passed, until it is cancelled. */
export function whileSlow(firstMs: number, warn: (elapsedMs: number) => void): () => void {
  let cancel: () => void;
  const warnAfter = (ms: number, elapsedMs: number): void => {
    cancel = unrefTimer(ms, () => {
      if (elapsedMs < firstMs * LAST_WARNING) warnAfter(3 * elapsedMs, 4 * elapsedMs);
      warn(elapsedMs);
    });
  };
  warnAfter(firstMs, firstMs);
  return () => cancel();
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
