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

/** The hook through which the start begins a worker, and waits for it if it has a `readyTimeout`. */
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

/** The limit runs from the worker's first launch, over all its attempts. */
async function waitUntilReady(worker: Worker, limit: number): Promise<void> {
  const state = await worker.until((next) => next !== 'queued');
  if (state === 'idle' || state === 'held') return;
  // A worker that was given up on has stopped the app already if it was critical.
  const inTime = await settlesWithin(
    worker.until((next) => next === 'running' || next === 'held' || worker.hasEnded),
    limit,
  );
  if (!inTime && isVital(worker)) throw worker.readyError(limit);
}

/** The hook through which the stop ends a worker. */
export function haltHook(core: Core, copies: Copies): Hook {
  const { name, settings } = copies.definition;
  const hasDefaultTimeout = settings.timeout === undefined;
  const run: Hook['run'] = async (_, { signal }) => {
    onAbort(signal, () => copies.expire());
    const failure = await copies.end();
    void limitItsWork(core, copies);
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

/** What a worker had tracked by the time it was told to end has its timeout too, though never less than the drain's. */
async function limitItsWork(core: Core, { definition, intake, timeout, askedToEndAt }: Copies): Promise<void> {
  // A tick has no origin, because it is the worker's own run.
  const present = new Set(intake.work.pieces().filter(({ origin, since }) => origin && since <= askedToEndAt));
  const tracked = intake.work.where((work) => present.has(work));
  const limit = Math.max(askedToEndAt + timeout, core.status.drainDeadline) - performance.now();
  if (await settlesWithin(tracked.finished(), limit)) return;
  const explain = (what: string): string =>
    `The work of ${definition.name} ran out of time after ${formatMs(timeout)}, which ${what}. Make it shorter, or raise the worker's timeout.`;
  cutWork(core, [tracked], explain);
}

/**
 * The shutdown task that ends the workers that no provider owns, before every shutdown hook. Where a group's order
 * matters, its members end last first.
 */
export function planHalts(core: Core, registry: WorkerRegistry): CheckedTask | undefined {
  const unplanned = new Set(registry.allCopies.filter((copies) => !copies.definition.component && copies.isActive));
  const plan = (member: Member): CheckedTask | [] => {
    if (member instanceof Group) {
      const tasks = [...member.members].reverse().flatMap(plan);
      return haltGroup(member.strategy === 'one-for-one' ? 'parallel' : 'series', tasks);
    }
    // All copies end at the place of the first.
    const copies = registry.copiesNamed(member.name);
    return copies && unplanned.delete(copies) ? haltHook(core, copies) : [];
  };
  const inTree = registry.topMembers.reverse().flatMap(plan);
  // What was removed, or scaled to nothing, is in no group, and may still be ending.
  const outside = [...unplanned].map((copies) => haltHook(core, copies));
  const whole = haltGroup('parallel', inTree.concat(outside));
  return hooksIn(whole).length > 0 ? whole : undefined;
}

function haltGroup(mode: TaskGroup['mode'], tasks: readonly CheckedTask[]): TaskGroup {
  return { name: 'workers', settings: { order: -Infinity }, mode, tasks };
}
