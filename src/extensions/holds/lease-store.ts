/** The store in which replicas agree on who holds a lease. It must measure expiry by one clock, such as its server's. */
export interface LeaseStore {
  /** How long a lease lasts after it was acquired or renewed, in milliseconds. */
  readonly ttl: number;
  /** Takes the lease if it is free, and returns a fencing token higher than all its earlier ones. `holder` is for people to read. */
  acquire(name: string, holder: string): Promise<number | undefined>;
  /** Extends the lease, and returns whether `fencingToken` still held it. */
  renew(name: string, fencingToken: number): Promise<boolean>;
  /** Ends the lease, if `fencingToken` still holds it. */
  release(name: string, fencingToken: number): Promise<void>;
  /**
   * Only the built-in stores have this. Without it, no missed tick is caught up.
   *
   * @internal
   */
  readonly ticks?: TickStore;
}

/**
 * Keeps the time of each cron schedule's last tick beside its lease. A *term* is one holder's time with the lease, and is
 * known by its fencing token. Times are in milliseconds since 1970.
 *
 * @internal
 */
export interface TickStore {
  /** Returns the term before the one that this store has just acquired. It is `undefined` if the store did not acquire that term. */
  termBefore(name: string, fencingToken: number): PreviousTerm | undefined;
  read(name: string, schedule: string): Promise<{ readonly term: number; readonly time: number } | undefined>;
  /** Writes only if `fencingToken` still holds the lease, and returns whether it did. */
  write(name: string, schedule: string, fencingToken: number, time: number): Promise<boolean>;
}

/**
 * Either is `undefined` if the store does not know it.
 *
 * @internal
 */
export interface PreviousTerm {
  readonly term: number | undefined;
  readonly endedAt: number | undefined;
}

/** Provide a {@link LeaseStore} under this token, from a factory that injects the store's client. Also works in NestJS. */
export const LEASES: unique symbol = Symbol('LEASES');
