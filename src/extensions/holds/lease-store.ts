/** Where replicas agree on who holds a lease. It has to judge time by one clock, such as its server's. */
export interface LeaseStore {
  /** How long a lease lasts after it was acquired or renewed, in milliseconds. */
  readonly ttl: number;
  /** Takes a lease that nobody holds, and gives a fencing token above all that it has had. `holder` is for people to read. */
  acquire(name: string, holder: string): Promise<number | undefined>;
  /** Extends the lease, and gives whether that token still held it. */
  renew(name: string, fencingToken: number): Promise<boolean>;
  /** Ends the lease, if that token still holds it. */
  release(name: string, fencingToken: number): Promise<void>;
}

/** Provide a {@link LeaseStore} under this token, from a factory that injects the store's client. NestJS takes it too. */
export const LEASES: unique symbol = Symbol('LEASES');
