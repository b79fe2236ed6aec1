import type { CheckedOptions } from '../../app/options/options.js';
import type { Runtime } from '../../app/runtime.js';

/** A run by `tidewell profile`, which overrules some of the app's options and keeps the process for itself. */
export interface Trial {
  readonly options: CheckedOptions;
  readonly watch: (runtime: Runtime) => void;
}

let next: Trial | undefined;

/** Makes the next app a trial. */
export function setTrial(trial: Trial): void {
  next = trial;
}

export function takeTrial(): Trial | undefined {
  const trial = next;
  next = undefined;
  return trial;
}
