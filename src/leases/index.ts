export { LEASES, type LeaseStore } from '../extensions/holds/lease-store.js';
export type { LeaseOptions } from './options.js';
export { postgresLeases } from './postgres.js';
export { redisLeases } from './redis.js';
