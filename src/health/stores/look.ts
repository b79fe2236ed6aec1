/** What a client shows of its store without being asked. */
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
  /** Rejects, or gives false, if the store is down. The signal aborts when the answer is no longer wanted. */
  readonly send: (signal: AbortSignal) => unknown;
  /** Whether the ping cannot queue behind the app's slow work, as when it has a connection of its own. */
  readonly isApart?: boolean;
  /** Whether the client has a connection on which the store has answered its handshake. That counts as a first answer. */
  readonly isConnected?: boolean;
}

/** One look at a client: either it shows its state, or it says how to ask. A client with replicas has a look for each. */
export type Look = Sight | Ping | readonly Look[];

export interface Surroundings {
  /** Aborts when the app has stopped. Listeners and patches are removed then. */
  readonly over: AbortSignal;
  /** Looks at a client that another one is built on, or gives `undefined` if it is of no known kind. */
  readonly lookAt: (client: unknown) => Look | undefined;
}

export interface Kind {
  /** A client is known by its members, so that no package is imported, and a bundler may rename its class. */
  readonly members: readonly string[];
  /** Is called once for each client, and returns the way to look at it. */
  readonly follow: (client: never, surroundings: Surroundings) => () => Look;
}
