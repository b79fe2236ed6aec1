import { after, pause, within } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { abortReason, TidewellError } from '../common/errors.js';
import { listOf } from '../common/text.js';
import { timeoutError } from './call.js';
import { DOWN } from './component.js';
import type { Cut } from './events.js';
import type { HookCall } from './hook-call.js';
import type { Runner } from './runner.js';
import { share } from './settings.js';
import type { Drainable } from './work.js';

/** Calls off the hooks of a start or an operation, and waits for them, so that nothing closes under one. */
export async function callOff(runner: Runner, deadline: number): Promise<void> {
  const unsettled = (): HookCall[] => [...runner.running].filter((call) => call.givesWay);
  if (unsettled().length === 0) return;
  const reason = abortReason(`Called off: ${String(runner.status.reason)}`);
  for (const call of unsettled()) call.abort(reason);
  const limit = Math.min(runner.settings.hookTimeout, share(deadline, true));
  await within(Promise.all(unsettled().map((call) => call.whenSettled())), limit, runner.termination.signal);
  for (const call of unsettled()) call.abandon('timeout', timeoutError(call.name, limit));
}

/** Runs the drain hooks beside the delay, then waits for requests and tracked work, and cuts what takes too long. */
export async function drain(runner: Runner, parts: readonly Drainable[], deadline: number): Promise<void> {
  const { settings, status, ledger } = runner;
  const terminated = runner.termination.signal;
  let over = false;

  const hooks = runner.along('drain', DOWN, async (component, own, waiting) => {
    for (const hook of component.owed ? own : []) {
      const limit = runner.limit(hook, deadline, true);
      if (over || terminated.aborted) runner.skip(component, hook);
      else await runner.run(component, hook, limit, waiting);
    }
  });

  if (status.wasReady && status.reason !== 'SIGINT' && settings.drainDelay > 0) {
    const delayMs = Math.min(settings.drainDelay, share(deadline, true));
    status.events.emit({ type: 'drain:delay', delayMs });
    const began = performance.now();
    await pause(delayMs, terminated);
    ledger.unowned.push(ledger.timing('drain delay', 'drain', 'ok', began, performance.now() - began));
  }

  const began = performance.now();
  const limit = Math.min(settings.drainTimeout, share(deadline, true));
  const cut = await finish(runner, parts, limit, hooks);
  over = true;
  for (const call of runner.running) {
    if (call.hook.kind === 'drain') call.abandon('timeout', timeoutError(call.name, limit));
  }
  await hooks;
  const durationMs = performance.now() - began;
  ledger.unowned.push(
    ledger.timing('requests and tracked work', 'drain', cut.length > 0 ? 'timeout' : 'ok', began, durationMs),
  );
  status.events.emit({ type: 'drain:end', durationMs, cut });
}

/** Waits for each part in turn, since a request may leave tracked work behind. At `limit`, cuts and reports the rest. */
export async function finish(
  runner: Runner,
  parts: readonly Drainable[],
  limit: number,
  hooks?: Promise<void>,
): Promise<Cut[]> {
  const { settings, status, ledger } = runner;
  const terminated = runner.termination.signal;
  const open = (): Cut[] => parts.flatMap((part) => part.open());
  const warn = (): void => {
    const slow = open();
    if (slow.length > 0) status.events.emit({ type: 'drain:slow', elapsedMs: settings.slowHookAfter, open: slow });
  };
  const done = async (): Promise<void> => {
    for (const part of parts) await Promise.all([part.drain(), hooks]);
  };
  const cancel = after(settings.slowHookAfter, warn, false);
  const finished = await within(done(), limit, terminated);
  cancel();
  if (finished) return [];

  const cut = open();
  const names = listOf(cut.map(({ name }) => name));
  const error = terminated.aborted
    ? new TidewellError('TIDEWELL_TERMINATED', `The app was terminated, which cut ${cut.length}: ${names}.`)
    : new TidewellError(
        'TIDEWELL_DRAIN_TIMEOUT',
        `The drain ran out of time after ${formatMs(limit)} and cut ${cut.length}: ${names}. ` +
          'End streams when servers.closing aborts, or raise drainTimeout.',
      );
  if (cut.length > 0) {
    ledger.cut = ledger.cut.concat(cut);
    ledger.addError(error, terminated.aborted);
    status.events.emit({ type: 'error', source: 'The drain', error, fatal: true });
  }
  for (const part of parts) part.destroy(error);
  return cut;
}
