import type { LeaseStore } from '../extensions/holds/lease-store.js';
import { ttlOf, type LeaseOptions } from '../leases/options.js';
import { Terms } from '../leases/terms.js';

/**
 * An in-memory lease store that several test apps can share, as replicas share a database. It works with fake timers.
 *
 * @example createTestApp(AppModule).overrideProvider(LEASES).useValue(leases)
 */
export function memoryLeases(options?: LeaseOptions): LeaseStore {
  const ttl = ttlOf(options, 'memoryLeases()');
  const leases = new Map<string, { token: number; expiresAt: number }>();
  const ticks = new Map<string, { term: number; time: number }>();
  const terms = new Terms();
  const holds = (name: string, token: number): boolean => {
    const lease = leases.get(name);
    return lease?.token === token && lease.expiresAt > Date.now();
  };
  const extend = (name: string, token: number, ms: number): boolean => {
    if (!holds(name, token)) return false;
    leases.set(name, { token, expiresAt: Date.now() + ms });
    return true;
  };
  return {
    ttl,
    acquire(name) {
      const last = leases.get(name);
      if (last && holds(name, last.token)) return Promise.resolve(undefined);
      const token = (last?.token ?? 0) + 1;
      leases.set(name, { token, expiresAt: Date.now() + ttl });
      terms.acquired(name, token, last?.token, last?.expiresAt);
      return Promise.resolve(token);
    },
    renew: (name, token) => Promise.resolve(extend(name, token, ttl)),
    release: (name, token) => Promise.resolve(void extend(name, token, 0)),
    ticks: {
      termBefore: terms.termBefore,
      read: (name, schedule) => Promise.resolve(ticks.get(JSON.stringify([name, schedule]))),
      write(name, schedule, term, time) {
        const isHolder = holds(name, term);
        if (isHolder) ticks.set(JSON.stringify([name, schedule]), { term, time });
        return Promise.resolve(isHolder);
      },
    },
  };
}
