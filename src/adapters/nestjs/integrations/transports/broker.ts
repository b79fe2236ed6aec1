import type { Intake } from '../../../../index.js';

/**
 * A Nest transport, as an intake. If the transport keeps no messages while the service is down, it stays open through
 * the drain delay.
 */
export interface Broker {
  readonly intake: Intake;
  /**
   * Returns the connection that a message came on, from the handler's arguments. Set for transports whose senders
   * cannot be told to stop.
   */
  readonly clientOf?: (args: unknown[]) => object | undefined;
  /** Whether the server's own drain tracks the calls. The intake then only delays calls that arrive before it opens. */
  readonly countsItself?: boolean;
}
