import { attempt, nextTurn, within } from '../common/async.js';
import type { Logger } from '../common/logger.js';
import { listOf } from '../common/text.js';
import type { Host } from '../host/host.js';
import { timeLeft, type Budget } from '../lifecycle/state/settings.js';
import { openHandles } from './handles.js';
import type { Runtime } from './runtime.js';

const SHORTEST_FLUSH: number = 100;
const LONGEST_FLUSH: number = 60_000;

/** Flushing may take as long as a hook, within the stop's own deadline. */
export function flushDeadline({ engine, settings }: Pick<Host, 'engine' | 'settings'>): number {
  return Math.min(engine.deadline, performance.now() + Math.min(settings.hookTimeout, LONGEST_FLUSH));
}

/** Gets telemetry, the log and the standard streams out before the exit, and if no other app runs, names what is still open. */
export async function flushOutput(
  { host, logger }: Pick<Runtime, 'host' | 'logger'>,
  deadline: number,
  { isLast }: { isLast: boolean },
): Promise<void> {
  const { flushes, events } = host;
  await flushAll(flushes, { deadline, followed: true });
  // Handles that were closed by the last hook, and code that awaits stop(), get their turn first.
  await nextTurn();
  await nextTurn();
  const open = isLast ? openHandles() : [];
  if (open.length > 0) events.warn(`Exiting with these still open: ${listOf(open)}`);

  const outputs = [() => flushLogger(logger), () => flushStream(process.stdout), () => flushStream(process.stderr)];
  await flushAll(outputs, { deadline, followed: false });
}

async function flushAll(flushes: readonly (() => unknown)[], budget: Budget): Promise<void> {
  await within(Promise.allSettled(flushes.map(attempt)), Math.max(timeLeft(budget), SHORTEST_FLUSH));
}

function flushLogger(logger: Logger | undefined): Promise<void> {
  return new Promise((resolve) => (logger?.flush ? logger.flush(resolve) : resolve()));
}

function flushStream(stream: NodeJS.WriteStream): Promise<unknown> {
  return new Promise((resolve) => stream.write('', resolve));
}
