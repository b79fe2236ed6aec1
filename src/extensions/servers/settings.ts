import type { Core, Settings } from '../../lifecycle/index.js';

/** The settings of the servers. Times are in milliseconds. */
export interface ServerSettings {
  /** How long Tidewell keeps waiting for work after its client has disconnected. */
  readonly writeOffAfter: number;
  /**
   * How long a stream may be silent (`idle`) and may run (`limit`) in the drain. By default, `limit` is a share of the
   * drain's timeout.
   */
  readonly streams: { readonly idle: number; readonly limit?: number };
  /** How long an idle socket stays open in a drain. */
  readonly idleSocket: number;
  /** Applied only to a server whose `keepAliveTimeout` is still Node's default. */
  readonly keepAliveTimeout?: number;
  /** Whether the process runs a script, in which case no server listens. */
  readonly isScript: boolean;
}

/** The core, with the servers' settings. */
export interface ServerCore extends Core {
  readonly settings: Settings & ServerSettings;
}
