/**
 * The store through which replicas elect the leader of each lease. It must measure expiry by one clock, such as its
 * server's.
 */
export interface LeaseStore {
  /** How long a lease lasts after it was acquired or renewed, in milliseconds. */
  readonly ttl: number;
  /**
   * Takes the lease if it is free, and returns a fencing token higher than all earlier ones for that lease. Returns
   * `undefined` if the lease is taken. `holder` only labels the replica for people.
   */
  acquire(name: string, holder: string): Promise<number | undefined>;
  /** Extends the lease by `ttl`. Returns false if the lease no longer belongs to `fencingToken`. */
  renew(name: string, fencingToken: number): Promise<boolean>;
  /** Frees the lease, if it still belongs to `fencingToken`. */
  release(name: string, fencingToken: number): Promise<void>;
  /**
   * Only the built-in stores have this. Without it, no missed tick is caught up.
   *
   * @internal
   */
  readonly ticks?: TickStore;
}

/**
 * Stores the time of each cron schedule's last tick beside its lease. A *term* is one replica's period as leader, and
 * is identified by its fencing token. Times are in milliseconds since 1970.
 *
 * @internal
 */
export interface TickStore {
  /**
   * Returns the term before the term `fencingToken`, or `undefined` unless this store object has just acquired that
   * term.
   */
  termBefore(name: string, fencingToken: number): PreviousTerm | undefined;
  read(name: string, schedule: string): Promise<{ readonly term: number; readonly time: number } | undefined>;
  /** Stores a tick's time only if the lease still belongs to `fencingToken`, and returns whether it did. */
  write(name: string, schedule: string, fencingToken: number, time: number): Promise<boolean>;
}

/**
 * The previous leader's fencing token, and when its lease ended. Each is `undefined` if the store does not know it.
 *
 * @internal
 */
export interface PreviousTerm {
  readonly term: number | undefined;
  readonly endedAt: number | undefined;
}

/** Provide a {@link LeaseStore} under this token, from a factory that injects the store's client. Also works in NestJS. */
export const LEASES: unique symbol = Symbol('LEASES');
