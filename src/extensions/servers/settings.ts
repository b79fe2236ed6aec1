import type { Core, Settings } from '../../lifecycle/index.js';

/** The settings of the servers. Times are in milliseconds. */
export interface ServerSettings {
  /** How long work is still waited for after its client has disconnected. */
  readonly writeOffAfter: number;
  /** Without a `limit`, streams get a share of the drain. */
  readonly streams: { readonly idle: number; readonly limit?: number };
  /** How long an idle socket stays open in a drain. */
  readonly idleSocket: number;
  /** Applied only to a server whose `keepAliveTimeout` is still Node's default. */
  readonly keepAliveTimeout?: number;
  /** In a script, no server listens. */
  readonly isScript: boolean;
}

/** The core, with the servers' settings. */
export interface ServerCore extends Core {
  readonly settings: Settings & ServerSettings;
}
