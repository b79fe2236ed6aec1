import type { Snapshot } from '../../inspect/snapshot.js';

/** What a profiled process writes to the file that `TIDEWELL_RECORDING` names. Times are milliseconds since it began. */
export interface Recording {
  /** When Node was ready to load the app. */
  readonly bootedAt: number;
  /** When `NestFactory.create` or `bootstrap` was first called, and when it was called for the measured app. */
  readonly importedAt: number;
  readonly beganAt: number;
  /** The zero of the clock that the snapshot's timings use. */
  readonly createdAt: number;
  readonly startedAt: number | undefined;
  readonly readyAt: number | undefined;
  readonly isBundled: boolean;
  /** The load time of each package that the app's own code required, including the package's dependencies. */
  readonly packages: readonly (readonly [name: string, ms: number])[];
  readonly snapshot: Snapshot;
  readonly ok: boolean;
  readonly errors: readonly string[];
}
