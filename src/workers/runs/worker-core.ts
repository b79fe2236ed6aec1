import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Suspension } from '../../extensions/operations/operations.js';
import type { Core, RunningIntake, Settings } from '../../lifecycle/index.js';

export interface WorkerSettings {
  /** The timeout of a worker that sets none, in milliseconds. */
  readonly workerTimeout: number;
}

/** The core, with what the workers need beyond it. */
export interface WorkerCore extends Core {
  readonly settings: Settings & WorkerSettings;
  readonly suspension: Suspension;
  readonly claimsOf: (intake: RunningIntake, schedule: CronSchedule) => TickClaims | undefined;
}
