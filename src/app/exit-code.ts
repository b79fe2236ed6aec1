import { constants } from 'node:os';

/** 128 + n, if `reason` is the name of a signal. */
export function exitCodeOf(signal: NodeJS.Signals): number;
export function exitCodeOf(reason: string | undefined): number | undefined;
export function exitCodeOf(reason: string = ''): number | undefined {
  return Object.hasOwn(constants.signals, reason) ? 128 + constants.signals[reason as NodeJS.Signals] : undefined;
}
