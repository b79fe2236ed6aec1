import { settlesWithin } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import type { WorkQuery } from '../../lifecycle/index.js';

/**
 * Waits for a consumer's `stopped` promise, and returns whether it settled. Once the work has ended, it waits only one
 * more second, because an unreachable broker would never answer and sends no work either.
 */
export async function untilStopped(work: WorkQuery, stopped: Promise<unknown>): Promise<boolean> {
  do {
    await Promise.race([stopped, work.finished()]);
    if (await settlesWithin(stopped, LIMITS.brokerAnswer)) return true;
  } while (work.size > 0);
  return false;
}
