import { constants } from 'node:os';

/** 128 + n, if `reason` is the name of a signal, or its topic in `tidewell/control`. */
export function exitCodeOf(signal: NodeJS.Signals): number;
export function exitCodeOf(reason: string | undefined): number | undefined;
export function exitCodeOf(reason: string = ''): number | undefined {
  const name = reason.replace(/^signal\//, '');
  return Object.hasOwn(constants.signals, name) ? 128 + constants.signals[name as NodeJS.Signals] : undefined;
}
