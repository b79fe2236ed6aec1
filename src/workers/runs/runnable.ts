import { attempt, noop } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { badOption, hasMethods } from '../../common/options/checks.js';
import { callsReady, type WorkerContext, type WorkerFunction } from './context.js';

/** Anything that can be started, asked to stop and waited for, such as a container or a worker thread. */
export interface Runnable<Handle = unknown> {
  /** Starts one run. The worker is ready when this resolves. */
  start(context: WorkerContext): Handle | Promise<Handle>;
  /** Settles when the run has ended, and rejects if it failed. */
  wait(handle: Handle): unknown;
  /** Asks the run to end. */
  stop(handle: Handle): unknown;
  /** Kills a run that has not stopped within the worker's timeout. */
  kill?(handle: Handle): unknown;
}

export function toWorkerFunction(run: unknown, place: string): WorkerFunction {
  if (typeof run === 'function') return run as WorkerFunction;
  if (!hasMethods(run, ['start', 'stop', 'wait'])) {
    throw badOption(place, run, 'a function, or an object with start, stop and wait methods');
  }
  const work: WorkerFunction = (context) => runOnce(run as Runnable, context);
  callsReady.add(work);
  return work;
}

async function runOnce(runnable: Runnable, context: WorkerContext): Promise<void> {
  const handle = await runnable.start(context);
  const ended = attempt(() => runnable.wait(handle));
  // Forking `stop` makes the run wait for it, and records its failure even if `wait` never settles.
  const stop = (): void => context.fork('stop', () => runnable.stop(handle));
  const kill = (): void => {
    attempt(() => runnable.kill?.(handle)).catch(noop);
  };
  const unlisten = [onAbort(context.signal, stop)];
  if (runnable.kill) unlisten.push(onAbort(context.overdue, kill));
  context.ready();
  try {
    await ended;
  } finally {
    for (const undo of unlisten) undo();
  }
}
