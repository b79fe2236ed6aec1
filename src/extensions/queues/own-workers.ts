import { attempt, noop } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { settlesWithin } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import { patch, type Undo } from '../../common/patch/patch.js';
import {
  Work,
  WorkGroup,
  type Component,
  type Core,
  type Extension,
  type RunningIntake,
} from '../../lifecycle/index.js';
import { untilStopped } from './broker-answer.js';
import { gateWorker, isConnected, type BullMqWorker, type WorkerGate } from './bullmq-worker.js';
import { findWorkers } from './find-workers.js';
import type { NeededSources } from './needed-sources.js';

interface Needs extends Core {
  readonly needed: NeededSources;
  readonly instanceOf: (component: Component) => unknown;
  readonly isScript: boolean;
}

/** Newer versions of BullMQ list the jobs that a worker is running. */
type Worker = BullMqWorker & { readonly lockManager?: { getTrackedJobIds?(): string[] } };

/** Finds the BullMQ workers that providers created with `new Worker()`, and adds each as an intake. */
export class OwnWorkers implements Extension {
  readonly name: string = 'BullMQ workers';
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  open(): void {
    this.#addNew();
  }

  /** A provider may have made a worker since the start. */
  stopBegins(): void {
    if (this.#needs.status.wasReady) this.#addNew();
  }

  #addNew(): void {
    const { providers, intakes, events, instanceOf } = this.#needs;
    try {
      for (const worker of findWorkers(providers.all.map(instanceOf))) {
        const name = `queue:${worker.name}`;
        // `gateWorker` patches `processJob` on the instance, so an own property means that the worker is already
        // managed.
        const isGated = Object.hasOwn(worker, 'processJob');
        const isWiredByApp = intakes.has(name) && intakes.get(name).source.madeBy === 'app';
        if (!isGated && !isWiredByApp) this.#add(worker, name);
      }
    } catch (error) {
      events.logError('The search for BullMQ workers', error);
    }
  }

  #add(worker: Worker, name: string): void {
    const { status, intakes, needed, isScript } = this.#needs;
    const patchWorker: WorkerGate['patch'] = (method, around) =>
      void onAbort(status.over, patch(worker, method, around));
    let isShutForGood = isScript;
    const valve = gateWorker(worker, {
      patch: patchWorker,
      turnsJobAway: () => isShutForGood || needed.turnsJobAway(intake),
      runJob: (jobName, job) => intake.run(jobName, () => job()),
    });
    // Track `processJob` too, because it also includes reporting the job's result to Redis.
    const processing = new WorkGroup();
    patchWorker('processJob', (proceed) => new Work(name).join(processing).during(() => proceed()));
    const intake: RunningIntake = intakes.add({
      name,
      madeBy: 'search',
      closeOn: 'drain',
      // The app starts and pauses this worker itself, so roles, outages and leases do not pause it.
      canBeHeld: false,
      isWaitingForOthers: () => needed.isLingering(intake),
      async close() {
        await needed.linger(intake, valve);
        isShutForGood = true;
        // Pause the worker instead of closing it. After a graceful `close()`, the app's own `close(true)` could no
        // longer force it.
        const paused = attempt(valve.shut).then(() => processing.finished());
        await untilStopped(intake.work, paused);
        if (!worker.lockManager?.getTrackedJobIds) await finishUnlistedJobs(worker, intake);
      },
    });
    needed.queues.push(intake);
    onAbort(status.over, adoptRunningJobs(worker, intake));
    void intake.open();
    if (isScript) attempt(valve.shut).catch(noop);
  }
}

/**
 * Tracks the jobs that began before the worker was found as work of its intake. Returns a function that undoes the
 * patch.
 */
function adoptRunningJobs({ name, lockManager }: Worker, intake: RunningIntake): Undo {
  const ids = lockManager?.getTrackedJobIds?.() ?? [];
  if (ids.length === 0) return noop;
  const jobs = new Map(ids.map((id) => [id, intake.begin(`job ${id} of the queue ${name}`)]));
  return patch(lockManager, 'untrackJob', (proceed, [id]) => {
    jobs.get(id as string)?.end();
    return proceed();
  });
}

/**
 * Waits for jobs that began before the worker was found, in BullMQ versions that do not list them. Only `close()` waits
 * for those jobs, and it hangs without Redis, so this gives up if Redis is unreachable.
 */
async function finishUnlistedJobs(worker: Worker, intake: RunningIntake): Promise<void> {
  if (!(await reachesRedis(worker))) return;
  const closed = attempt(() => worker.close());
  const job = intake.begin(`a job of the queue ${worker.name}`);
  let isOver = false;
  while (!isOver)
    isOver = (await settlesWithin(closed, LIMITS.brokerAnswer)) || job.isOver || !(await reachesRedis(worker));
  job.end();
}

async function reachesRedis(worker: Worker): Promise<boolean> {
  const connected = isConnected(worker).catch(() => false);
  return (await settlesWithin(connected, LIMITS.brokerAnswer)) && connected;
}
