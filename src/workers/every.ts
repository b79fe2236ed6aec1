import { pause } from '../common/async.js';
import type { WorkerFunction } from './context.js';

/** Calls `tick` once per interval, leaving out the ticks that a slow one overran and those of a suspended app. */
export function every(interval: number, tick: WorkerFunction): WorkerFunction {
  return async (context) => {
    const { signal, overdue, resumed } = context;
    for (let wait = interval; ;) {
      await pause(wait, signal);
      await resumed();
      if (signal.aborted) return;
      const began = performance.now();
      // A tick is allowed to finish, so it hears of the stop only when its time is up.
      await tick({ ...context, signal: overdue });
      wait = interval - ((performance.now() - began) % interval);
    }
  };
}
