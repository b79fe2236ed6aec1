import type { Logger } from '../../common/logger.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Host } from '../../host/host.js';
import type { Outcomes } from '../../workers/outcomes.js';
import type { Calls } from '../calls/calls.js';
import type { Listeners } from '../servers/listeners.js';
import type { Platform } from './platforms.js';

/** The parts of an app that the process extension uses. */
export interface ProcessApp extends Host {
  readonly options: {
    readonly signals?: readonly NodeJS.Signals[];
    readonly forceExitOnSignalCount?: number;
    readonly onCrash?: 'shutdown' | false;
    readonly health?: { readonly port?: number };
  };
  readonly platform: Platform | undefined;
  readonly logger: Logger | undefined;
  readonly calls: Calls;
  /** Starts recording why the app ended, in the file that the option `terminationLog` names. */
  readonly keepTerminationLog: () => Undo;
  readonly listeners: Listeners;
  readonly outcomes: Outcomes;
}
