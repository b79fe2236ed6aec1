import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Suspension } from '../../extensions/operations/operations.js';
import type { Core, RunningIntake, Settings } from '../../lifecycle/index.js';

export interface WorkerSettings {
  /** The default for a worker's `timeout`, in milliseconds. */
  readonly workerTimeout: number;
}

/** The core, plus the extra services that workers need. */
export interface WorkerCore extends Core {
  readonly settings: Settings & WorkerSettings;
  readonly suspension: Suspension;
  readonly claimsOf: (intake: RunningIntake, schedule: CronSchedule) => TickClaims | undefined;
}
