import type { Origin } from '../../lifecycle/index.js';

/** An outgoing call that is under way or has just ended. Its times are on the clock of `performance.now()`. */
export interface OutgoingCall {
  /** The kind of call, with its host and port, such as "a query to PostgreSQL at db:5432". */
  readonly name: string;
  readonly since: number;
  /** When the call ended, or `undefined` while it is in flight. */
  readonly endedAt: number | undefined;
  /** The worker or shutdown hook whose code made the call, if any. */
  readonly origin: Origin | undefined;
  /** Whether this is a new connection that has not sent or received data yet. It may turn out to be idle. */
  readonly isOpening?: boolean;
  /** Whether this is an HTTP request whose reply has begun. */
  readonly hasReply?: boolean;
  /** Whether this is a GET request whose reply is an event stream. */
  readonly isSubscription?: boolean;
}

/** Returns the worker or shutdown hook that the running code belongs to. */
export type CurrentOrigin = () => Origin | undefined;
