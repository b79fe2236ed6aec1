import { onAbort } from '../common/async/signals.js';
import { settlesBefore, settlesWithin } from '../common/async/waits.js';
import type { Hook } from '../common/hooks.js';
import { LIMITS } from '../common/limits.js';
import { formatMs } from '../common/options/duration.js';
import { cutWork, hooksIn, type CheckedTask, type Core, type TaskGroup } from '../lifecycle/index.js';
import type { Copies } from './copies.js';
import type { WorkerRegistry } from './registry.js';
import { Group } from './tree/group.js';
import type { Member } from './tree/member.js';
import { isVital } from './tree/recovery.js';
import type { Worker } from './tree/worker.js';

/** Returns the startup hook that launches a worker and, if the worker has a `readyTimeout`, waits until it is ready. */
export function launchHook(copies: Copies, begin: () => void): Hook {
  const { name, settings } = copies.definition;
  const { readyTimeout, startOn } = settings;
  const run: Hook['run'] = async (_, { signal }) => {
    begin();
    if (readyTimeout === undefined) return;
    const ready = Promise.all(copies.workers.map((worker) => waitUntilReady(worker, readyTimeout)));
    await settlesBefore(ready, signal);
    signal.throwIfAborted();
    await ready;
  };
  return { kind: 'launch', name, settings: { startOn }, timesItself: true, run };
}

/** The timeout counts from the worker's first launch, and is not reset by restarts. */
async function waitUntilReady(worker: Worker, limit: number): Promise<void> {
  const state = await worker.until((next) => next !== 'queued');
  if (state === 'idle' || state === 'held') return;
  // A permanent failure ends the wait with no error here, because a critical worker has already stopped the app.
  const inTime = await settlesWithin(
    worker.until((next) => next === 'running' || next === 'held' || worker.hasEnded),
    limit,
  );
  if (!inTime && isVital(worker)) throw worker.readyError(limit);
}

/** Returns the shutdown hook that stops a worker. */
export function haltHook(core: Core, copies: Copies): Hook {
  const { name, settings } = copies.definition;
  const hasDefaultTimeout = settings.timeout === undefined;
  const run: Hook['run'] = async (_, { signal }) => {
    onAbort(signal, () => copies.expire());
    const failure = await copies.end();
    void limitTrackedWork(core, copies);
    if (failure) throw failure.error;
  };
  return {
    kind: 'halt',
    name,
    settings: { timeout: copies.timeout + LIMITS.killedWorker },
    hasDefaultTimeout,
    timesItself: true,
    run,
  };
}

/**
 * Aborts the work that a worker tracked before it was told to stop, if that work outlasts both the worker's timeout and
 * the drain deadline.
 */
async function limitTrackedWork(core: Core, { definition, intake, timeout, askedToEndAt }: Copies): Promise<void> {
  // Ticks have no origin and are left out: they are part of the worker's run, which has its own timeout.
  const present = new Set(intake.work.pieces().filter(({ origin, since }) => origin && since <= askedToEndAt));
  const tracked = intake.work.where((work) => present.has(work));
  const limit = Math.max(askedToEndAt + timeout, core.status.drainDeadline) - performance.now();
  if (await settlesWithin(tracked.finished(), limit)) return;
  const explain = (what: string): string =>
    `The work of ${definition.name} ran out of time after ${formatMs(timeout)}, which ${what}. Shorten that work, or raise the worker's timeout.`;
  cutWork(core, [tracked], explain);
}

/**
 * Returns the shutdown task that stops the workers that no provider owns. It runs before all shutdown hooks. Members of
 * an ordered group stop in reverse order, and the rest in parallel.
 */
export function planHalts(core: Core, registry: WorkerRegistry): CheckedTask | undefined {
  const unplanned = new Set(registry.allCopies.filter((copies) => !copies.definition.component && copies.isActive));
  const plan = (member: Member): CheckedTask | [] => {
    if (member instanceof Group) {
      const tasks = [...member.members].reverse().flatMap(plan);
      return haltGroup(member.strategy === 'one-for-one' ? 'parallel' : 'series', tasks);
    }
    // All copies of a worker stop together, at the first copy's position.
    const copies = registry.copiesNamed(member.name);
    return copies && unplanned.delete(copies) ? haltHook(core, copies) : [];
  };
  const inTree = registry.topMembers.reverse().flatMap(plan);
  // Workers that were removed or scaled to zero are no longer in the tree, but may still be stopping.
  const outside = [...unplanned].map((copies) => haltHook(core, copies));
  const whole = haltGroup('parallel', inTree.concat(outside));
  return hooksIn(whole).length > 0 ? whole : undefined;
}

function haltGroup(mode: TaskGroup['mode'], tasks: readonly CheckedTask[]): TaskGroup {
  return { name: 'workers', settings: { order: -Infinity }, mode, tasks };
}
