import { badOption, interval, readOptions } from '../common/options/checks.js';
import type { Duration } from '../common/options/duration.js';

/** The options of `postgresLeases()` and `redisLeases()`. */
export interface LeaseOptions {
  /** How long a lease stays valid after the leader is killed or loses its connection. Default: 15 s. */
  ttl?: Duration | undefined;
}

/** The leader must be able to make several round trips to the store within one TTL. */
const SHORTEST_TTL: number = 100;

export function ttlOf(options: LeaseOptions | undefined, place: string): number {
  const { ttl = 15_000 } = readOptions(options, { ttl: interval }, place);
  if (ttl < SHORTEST_TTL) throw badOption(`Option "ttl" of ${place}`, options?.ttl, "100 ms or more, such as '15s'");
  return Math.ceil(ttl);
}
