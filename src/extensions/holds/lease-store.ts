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
}

/** Provide a {@link LeaseStore} under this token, from a factory that injects the store's client. Also works in NestJS. */
export const LEASES: unique symbol = Symbol('LEASES');
