import { constants } from 'node:os';

const FAILED: number = 1;
const TIMED_OUT: number = 124;

/** What bears on the exit code, weightiest first. A code of 0 says nothing. */
export interface ExitFacts {
  /** A repeated signal has forced the exit. */
  forced?: number;
  /** The app's own code has asked for this one. */
  requested?: number;
  /** At the exit, that of the stop's report, and then that of another app of the process. */
  reported?: number;
  ofOtherApps?: number;
  failed?: boolean;
  /** A signal has cut a job short. */
  interrupted?: number;
  timedOut?: boolean;
  /** What a stop in which nothing went wrong still has to say, such as `process.exitCode`. */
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

/** 128 + n, if `reason` is the name of a signal, or its topic in `tidewell/control`. */
export function signalExitCode(signal: NodeJS.Signals): number;
export function signalExitCode(reason: string | undefined): number | undefined;
export function signalExitCode(reason: string = ''): number | undefined {
  const name = reason.replace(/^signal\//, '');
  return Object.hasOwn(constants.signals, name) ? 128 + constants.signals[name as NodeJS.Signals] : undefined;
}
