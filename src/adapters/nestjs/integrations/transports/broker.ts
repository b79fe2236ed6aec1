import type { Intake } from '../../../../index.js';

/** One of Nest's transports, as an intake. What keeps no messages for an absent service is served through the drain delay. */
export interface Broker {
  readonly intake: Intake;
  /** The connection that a handler's arguments came on, if its sender cannot be told to stop. */
  readonly clientOf?: (args: unknown[]) => object | undefined;
  /** Whether its server counts the calls, so that they only have to wait for the opening. */
  readonly countsItself?: boolean;
}
