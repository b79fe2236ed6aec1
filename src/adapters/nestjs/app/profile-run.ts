import type { CheckedOptions } from '../../../app/options/options.js';
import type { Runtime } from '../../../app/runtime.js';

/** A run by `tidewell profile`, which overrules some of the app's options and keeps the process for itself. */
export interface ProfileRun {
  readonly options: CheckedOptions;
  readonly watch: (runtime: Runtime) => void;
}

let next: ProfileRun | undefined;

/** Makes the next app such a run. */
export function setProfileRun(run: ProfileRun): void {
  next = run;
}

export function takeProfileRun(): ProfileRun | undefined {
  const run = next;
  next = undefined;
  return run;
}
