import type { Snapshot } from '../../inspect/snapshot.js';

/** What a profiled process writes to the file that `TIDEWELL_RECORDING` names. Times are milliseconds since it began. */
export interface Recording {
  /** When Node was ready to load the app. */
  readonly bootedAt: number;
  /** When `NestFactory.create` or `bootstrap` was called, and when the app's own clock began. */
  readonly importedAt: number;
  readonly createdAt: number;
  readonly startedAt: number | undefined;
  readonly readyAt: number | undefined;
  /** The time of each package that the app's own code loaded, with all that this loaded in turn. */
  readonly packages: readonly (readonly [name: string, ms: number])[];
  readonly snapshot: Snapshot;
  readonly ok: boolean;
  readonly errors: readonly string[];
}
