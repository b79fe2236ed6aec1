import type { CheckedOptions } from '../../../app/options/options.js';
import type { Runtime } from '../../../app/runtime.js';

/** A run of `tidewell profile`. It overrides some of the app's options, and the app does not handle signals or exit. */
export interface ProfileRun {
  readonly options: CheckedOptions;
  readonly watch: (runtime: Runtime) => void;
}

let next: ProfileRun | undefined;

/** Makes the next Nest app that is created a profile run. */
export function setProfileRun(run: ProfileRun): void {
  next = run;
}

export function takeProfileRun(): ProfileRun | undefined {
  const run = next;
  next = undefined;
  return run;
}
