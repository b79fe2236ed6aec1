/** The state of a store as its client already knows it, without a ping. */
export type Sight =
  /** The store has just answered the app. */
  | 'answering'
  /** The client waits in a blocking command, so it could not answer a ping. */
  | 'blocked'
  /** The client has lost its connection, and is trying to get it back. */
  | 'disconnected'
  /** The client has not been connected, or has been closed. */
  | 'closed';

export interface Ping {
  /**
   * Sends the ping. It rejects, or resolves to false, if the store is down. The signal aborts when the answer is no
   * longer needed.
   */
  readonly send: (signal: AbortSignal) => unknown;
  /** Whether the ping bypasses the app's slow queries, for example by using a connection of its own. */
  readonly isApart?: boolean;
  /**
   * Whether the client has completed a handshake with the store. The store then counts as up before the first ping is
   * answered.
   */
  readonly isConnected?: boolean;
}

/**
 * The result of inspecting a client: its known state, or a ping to send. A client with replicas has a result for each
 * server.
 */
export type Look = Sight | Ping | readonly Look[];

export interface Surroundings {
  /** Aborts when the app has stopped. Listeners and patches are removed then. */
  readonly over: AbortSignal;
  /** Inspects an inner client, such as an ORM's pool. Returns `undefined` if the client is of no known kind. */
  readonly lookAt: (client: unknown) => Look | undefined;
}

export interface Kind {
  /**
   * The members that identify this kind of client. `instanceof` would need the package, and a bundler may rename the
   * class.
   */
  readonly members: readonly string[];
  /** Called once for each client, to attach any listeners. Returns a function that reads the client's state, or says how to ping it. */
  readonly follow: (client: never, surroundings: Surroundings) => () => Look;
}
