import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';

type Timers = Pick<
  typeof globalThis,
  'setTimeout' | 'clearTimeout' | 'setInterval' | 'clearInterval' | 'setImmediate'
> & {
  readonly now: () => number;
  readonly nextTick: (callback: () => void) => void;
};

/** Timers captured before a test can fake them. Use them to wait for real I/O, which a fake clock does not advance. */
export const realTimers: Timers = {
  setTimeout,
  clearTimeout,
  setInterval,
  clearInterval,
  setImmediate,
  now: performance.now.bind(performance),
  nextTick: process.nextTick.bind(process),
};
