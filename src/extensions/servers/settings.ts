import type { Core, Settings } from '../../lifecycle/index.js';

/** The time limits of the servers, in milliseconds. */
export interface ServerSettings {
  /** How long work goes on counting once its client has left. */
  readonly writeOffAfter: number;
  /** Without a `limit`, streams get a share of the drain. */
  readonly streams: { readonly idle: number; readonly limit?: number };
  /** How long an idle socket stays open in a drain. */
  readonly idleSocket: number;
  /** Is set on a server that still has Node's default. */
  readonly keepAliveTimeout?: number;
}

/** The core, with the servers' settings. */
export interface ServerCore extends Core {
  readonly settings: Settings & ServerSettings;
}
