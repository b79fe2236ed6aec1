import { attempt, deferred, isThenable } from '../../../common/async/promises.js';
import { settlesWithin, wholeRound, until } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import type { Logger } from '../../../common/logger.js';
import { listOf } from '../../../common/text.js';
import { timeLeft } from '../../../lifecycle/index.js';
import type { ProcessApp } from '../process-app.js';
import { openHandles } from './handles.js';
import { ioFlushed } from './in-flight.js';

/**
 * Flushes telemetry, the log and the standard streams before the exit. Together they get a hook's timeout, within the stop's
 * deadline. The last app of the process also waits for other in-flight I/O, and logs the handles that are still open.
 */
export async function flushOutput(
  { settings, status, events, flushes, logger, calls }: ProcessApp,
  isLast: () => boolean,
): Promise<void> {
  const began = performance.now();
  const deadline = Math.min(status.deadline, began + Math.min(settings.hookTimeout, LIMITS.longestFlush));
  const inFlightDeadline = Math.min(status.deadline, began + LIMITS.outputInFlight - calls.waitedInVain);
  // A request that was already old when the stop began is probably a long poll or stuck, so it is not waited for.
  const awaitsReply = (): boolean => calls.awaitsReplySince(status.stopBegan - LIMITS.outputInFlight);

  await settlesWithin(
    Promise.allSettled(flushes.map(attempt)),
    Math.max(timeLeft({ deadline, hasSuccessor: true }), LIMITS.shortestFlush),
  );
  // Let the handles that the last hook closed finish closing, and let the code that awaits stop() run.
  await wholeRound();
  if (isLast() && openHandles().length > 0) await ioFlushed(awaitsReply, inFlightDeadline);
  const open = isLast() ? openHandles() : [];
  if (open.length > 0) events.warn(`Exiting with these still open: ${listOf(open)}`);

  await settlesWithin(flushLogger(logger), notTooSoon(deadline) - performance.now());
  if (isLast()) await ioFlushed(awaitsReply, notTooSoon(inFlightDeadline));
  await flushStandardStreams(began, deadline);
}

/** Polls the count of unwritten bytes, because code that replaces `write`, as pm2 does, may never call the callback. */
async function flushStandardStreams(began: number, deadline: number): Promise<void> {
  let left = unwritten();
  let movedAt = began;
  const isOver = (): boolean => {
    if (unwritten() !== left) movedAt = performance.now();
    left = unwritten();
    return left === 0 || performance.now() - movedAt > LIMITS.stalledOutput;
  };
  await until(isOver, deadline);
}

/**
 * Counts the bytes queued on stdout and stderr. `writableLength` alone would not show the progress of one large write.
 */
function unwritten(): number {
  const streams: { writableLength: number; _handle?: { writeQueueSize?: number } }[] = [process.stdout, process.stderr];
  return streams.reduce((sum, { writableLength, _handle }) => sum + writableLength + (_handle?.writeQueueSize ?? 0), 0);
}

function notTooSoon(deadline: number): number {
  return Math.max(deadline, performance.now() + LIMITS.shortestFlush);
}

async function flushLogger(logger: Logger | undefined): Promise<void> {
  if (!logger?.flush) return;
  const called = deferred();
  const result = logger.flush(called.resolve);
  const takesCallback = logger.flush.length > 0;
  if (isThenable(result)) await Promise.race([result, called.promise]);
  if (takesCallback) await settlesWithin(called.promise, isThenable(result) ? LIMITS.flushCallback : Infinity);
}
