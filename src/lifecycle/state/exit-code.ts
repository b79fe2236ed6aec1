import { constants } from 'node:os';

/** 128 + n, if `reason` is the name of a signal, or its topic in `tidewell/control`. */
export function signalExitCode(signal: NodeJS.Signals): number;
export function signalExitCode(reason: string | undefined): number | undefined;
export function signalExitCode(reason: string = ''): number | undefined {
  const name = reason.replace(/^signal\//, '');
  return Object.hasOwn(constants.signals, name) ? 128 + constants.signals[name as NodeJS.Signals] : undefined;
}
