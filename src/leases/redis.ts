import { badOption, hasMethods } from '../common/options/checks.js';
import type { LeaseStore } from '../extensions/holds/lease-store.js';
import { ttlOf, type LeaseOptions } from './options.js';
import { Terms } from './terms.js';

const READ: string = `
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  local lease = redis.call('HMGET', KEYS[1], 'fencing_token', 'expires_at')
  local token, expiry, ttl = tonumber(lease[1]), tonumber(lease[2]) or 0, tonumber(ARGV[2])`;

/**
 * Takes the lease if it is free. A server that has just started may have lost a lease that the leader still relies on,
 * so no lease is granted during its first `ttl`. If INFO is not allowed, a missing key is treated as such a restart.
 * The fencing token is at least the current time, so it increases even after data loss.
 *
 * If the server restarted after the previous leader's term began, it may have loaded an older snapshot, so that term is
 * reported as unknown.
 */
const ACQUIRE: string = `${READ}
  if expiry > now then return 0 end
  local info = redis.pcall('INFO', 'server')
  local uptime = type(info) == 'string' and tonumber(string.match(info, 'uptime_in_seconds:(%d+)'))
  if uptime and (uptime - 1) * 1000 < ttl then return 0 end
  local isInDoubt, previous = not uptime and not token, token or 0
  local startedAt = uptime and now - (uptime - 1) * 1000
  if startedAt and previous < startedAt then previous, expiry = 0, math.max(expiry, startedAt + ttl) end
  token = math.max((token or 0) + 1, now)
  redis.call('HSET', KEYS[1], 'holder', isInDoubt and '' or ARGV[1], 'fencing_token', token, 'expires_at', now + ttl)
  return isInDoubt and 0 or { token, previous, expiry }`;

const EXTEND: string = `${READ}
  if token ~= tonumber(ARGV[1]) or expiry <= now then return 0 end
  redis.call('HSET', KEYS[1], 'expires_at', now + ttl)
  return 1`;

const READ_TICK: string = `return redis.call('HMGET', KEYS[1], ARGV[1])`;

const WRITE_TICK: string = `${READ}
  if token ~= tonumber(ARGV[1]) or expiry <= now then return 0 end
  redis.call('HSET', KEYS[1], ARGV[3], ARGV[1] .. ' ' .. ARGV[2])
  return 1`;

/**
 * Stores each lease in the hash `tidewell:lease:NAME`. Accepts an ioredis or node-redis client.
 *
 * @example { provide: LEASES, useFactory: (store: Store) => redisLeases(store.redis), inject: [Store] }
 */
export function redisLeases(
  client: { eval(script: string, ...args: never[]): unknown },
  options?: LeaseOptions,
): LeaseStore {
  if (!hasMethods(client, ['eval']))
    throw badOption('The client given to redisLeases()', client, 'an ioredis or node-redis client');
  const ttl = ttlOf(options, 'redisLeases()');
  /** Returns the script's result as a list. */
  const run = async (script: string, name: string, ...given: unknown[]): Promise<unknown[]> => {
    const [key, values] = [`tidewell:lease:${name}`, given.map(String)];
    const args = 'isOpen' in client ? [{ keys: [key], arguments: values }] : [1, key, ...values];
    return [await client.eval(script, ...(args as never[]))].flat();
  };
  const succeeds = async (...args: Parameters<typeof run>): Promise<boolean> => Number((await run(...args))[0]) === 1;
  const terms = new Terms();
  return {
    ttl,
    async acquire(name, holder) {
      const [token, previous, endedAt] = (await run(ACQUIRE, name, holder, ttl)).map(Number);
      if (!token) return undefined;
      terms.acquired(name, token, previous, endedAt);
      return token;
    },
    renew: (name, token) => succeeds(EXTEND, name, token, ttl),
    release: async (name, token) => void (await run(EXTEND, name, token, 0)),
    ticks: {
      termBefore: terms.termBefore,
      async read(name, schedule) {
        const [stored] = (await run(READ_TICK, name, `tick:${schedule}`)) as (string | Buffer | null)[];
        const [term, time] = stored ? String(stored).split(' ').map(Number) : [];
        return term && time ? { term, time } : undefined;
      },
      write: (name, schedule, token, time) => succeeds(WRITE_TICK, name, token, time, `tick:${schedule}`),
    },
  };
}
