// These use the global timers, not timers/promises, so that fake timers in users' tests move them.
import { noop } from './promises.js';

const LONGEST_TIMER: number = 2 ** 31 - 1;

/** `whileSlow` stops at this multiple of its first delay, so that running all fake timers in a test terminates. */
const LAST_WARNING: number = 1000;

/**
 * Calls `fire` after `ms`, and returns a function that cancels it. Unlike `setTimeout`, it accepts any delay, even
 * Infinity.
 */
export function after(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, noop);
}

/** As {@link after}, but it does not keep the process alive. */
export function unrefTimer(ms: number, fire: () => void): () => void {
  return startTimer(ms, fire, (timer) => timer.unref());
}

/** Calls `warn` after `firstMs`, then at 4, 16, 64… times that. Returns a function that cancels the warnings. */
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
