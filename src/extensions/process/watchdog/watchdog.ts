import { url } from 'node:inspector';
import { Worker } from 'node:worker_threads';
import { realTimers } from '../../../common/async/real-timers.js';
import { onAbort } from '../../../common/async/signals.js';
import { LIMITS } from '../../../common/limits.js';
import { interval, type Schema } from '../../../common/options/checks.js';
import { formatMs, type Duration } from '../../../common/options/duration.js';
import { exitCodeOf, type Core } from '../../../lifecycle/index.js';
import { THREAD } from './thread.js';

/** When the watchdog warns about a blocked event loop, and when it ends the process. */
export interface WatchdogOptions {
  /** Logs the function and the line once the event loop has been blocked for this long. Default: `slowHookAfter`. */
  warnAfter?: Duration | undefined;
  /** Ends the process once the event loop has been blocked for this long, with exit code 124 and no hooks. Default: never. */
  exitAfter?: Duration | undefined;
}

export const WATCHDOG_OPTIONS = { warnAfter: interval, exitAfter: interval } satisfies Schema;

/** Stored in place of the heartbeat while the inspector is open, as a process paused at a breakpoint is not blocked. */
const DEBUGGED: number = -1;

/** Watches the event loop from another thread, until the app has ended. */
export function startWatchdog(
  { settings, status, events }: Core,
  options: { warnAfter?: number; exitAfter?: number },
): void {
  const { warnAfter = settings.slowHookAfter, exitAfter = Infinity } = options;
  const period = LIMITS.watchdogBeat;
  const beats = new Int32Array(new SharedArrayBuffer(4));
  let count = 0;
  const beat = (): void => {
    count = (count + 1) % 2 ** 30;
    Atomics.store(beats, 0, url() === undefined ? count : DEBUGGED);
    if (!status.ended) realTimers.setTimeout(beat, period / 2).unref();
  };
  beat();
  const exitCode = exitCodeOf({ timedOut: true });
  const workerData = {
    beats,
    period,
    warnAfter,
    exitAfter,
    exitCode,
    isTerminal: process.stderr.isTTY,
    answerWithin: LIMITS.watchdogAnswer,
  };
  // Without an empty `execArgv` and `env`, the thread would load every module that the process preloads.
  const thread = new Worker(THREAD, { eval: true, workerData, execArgv: [], env: {} });
  thread.on('error', (error) => events.logError('The watchdog', error));
  thread.on('message', ({ blockedFor, where }: { blockedFor: number; where: string }) =>
    events.warn(`The event loop was blocked for ${formatMs(blockedFor)} or more, in ${where}`),
  );
  thread.unref();
  onAbort(status.over, () => void thread.terminate());
}
