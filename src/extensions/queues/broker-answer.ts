import { settlesWithin } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import type { WorkQuery } from '../../lifecycle/index.js';

/** A broker that is out of reach sends no work either, so its answer gets only a second once the work has ended. Returns whether it came. */
export async function untilStopped(work: WorkQuery, stopped: Promise<unknown>): Promise<boolean> {
  do {
    await Promise.race([stopped, work.finished()]);
    if (await settlesWithin(stopped, LIMITS.brokerAnswer)) return true;
  } while (work.size > 0);
  return false;
}
