import { constants } from 'node:os';

const FAILED: number = 1;
const TIMED_OUT: number = 124;

/** The facts that decide the exit code. The first field that is set and is not 0 wins. */
export interface ExitFacts {
  /** A repeated signal has forced the exit. */
  forced?: number;
  /** The exit code that the app itself requested. */
  requested?: number;
  /** The code in the stop's report, and the code of another app of the same process. */
  reported?: number;
  ofOtherApps?: number;
  failed?: boolean;
  /** A signal has cut a job short. */
  interrupted?: number;
  timedOut?: boolean;
  /** The code for a stop in which nothing went wrong, such as `process.exitCode`. */
  whenClean?: number;
}

export function exitCodeOf(facts: ExitFacts): number {
  const codes = [
    facts.forced,
    facts.requested,
    facts.reported,
    facts.ofOtherApps,
    facts.failed ? FAILED : 0,
    facts.interrupted,
    facts.timedOut ? TIMED_OUT : 0,
    facts.whenClean,
  ];
  return codes.find((code) => code !== undefined && code !== 0) ?? 0;
}

/** 128 + n, if `reason` names a signal, as `SIGTERM` and `signal/SIGTERM` do. */
export function signalExitCode(signal: NodeJS.Signals): number;
export function signalExitCode(reason: string | undefined): number | undefined;
export function signalExitCode(reason: string = ''): number | undefined {
  const name = reason.replace(/^signal\//, '');
  return Object.hasOwn(constants.signals, name) ? 128 + constants.signals[name as NodeJS.Signals] : undefined;
}
