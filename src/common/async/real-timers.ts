import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';

type Timers = Pick<
  typeof globalThis,
  'setTimeout' | 'clearTimeout' | 'setInterval' | 'clearInterval' | 'setImmediate'
> & {
  readonly now: () => number;
  readonly nextTick: (callback: () => void) => void;
};

/** For what waits for sockets, which no fake clock moves. They are copied before a test can replace them. */
export const realTimers: Timers = {
  setTimeout,
  clearTimeout,
  setInterval,
  clearInterval,
  setImmediate,
  now: performance.now.bind(performance),
  nextTick: process.nextTick.bind(process),
};
