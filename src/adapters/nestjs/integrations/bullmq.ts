import { setImmediate } from 'node:timers/promises';
import type { Intake, Token } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { followListeners, markedProviders, queuesOf, tokenOf } from './providers.js';

interface Worker {
  readonly name: string;
  /** Its connection to Redis. From version 6 on, its backend has that. */
  readonly client?: Promise<{ readonly status: string }>;
  getBackend?(): Pick<Worker, 'client'>;
  isRunning(): boolean;
  isPaused(): boolean;
  run(): Promise<void>;
  pause(doNotWaitActive?: boolean): Promise<void>;
  resume(): unknown;
  close(): Promise<void>;
  startStalledCheckTimer(): Promise<void>;
  emit(event: 'error' | 'resumed', error?: unknown): unknown;
  paused: unknown;
}

interface Job {
  readonly name: string;
  moveToDelayed(until: number, token: unknown): Promise<unknown>;
}

interface Queue {
  readonly name: string;
  readonly opts?: { readonly processors?: readonly unknown[] };
  readonly onApplicationShutdown: (this: object) => Promise<void>;
}

const PROCESSOR: string = 'bullmq:processor_metadata';
/** A poll that was under way at a hold may still bring a job. With this error it goes back, and loses no attempt. */
const BACK_TO_QUEUE: string = 'bullmq:rateLimitExceeded';

const LISTENERS: readonly string[] = ['bullmq:worker_events_metadata', 'bullmq:queue_events_metadata'];

/** Closes each worker, which finishes its jobs. The queues stay open, so a job can add its follow-up. */
export const bullMq: Integration<object[]> = {
  name: '@nestjs/bullmq',
  versions: '10 to 12',
  detect: (app) => app.find('handleProcessor', 'registerWorkers'),
  preview: (app) => queuesOf(app, PROCESSOR),
  connect(app, explorers) {
    const hosts = [PROCESSOR, 'bullmq:queue_events_listener_metadata'].flatMap((key) => markedProviders(app, key));
    followListeners(app, 'events:bullmq', hosts, LISTENERS);
    for (const explorer of explorers) followProcessors(app, explorer);
    const queues = app.find<Queue>('addBulk', 'onApplicationShutdown', 'close');
    for (const queue of queues)
      app.patch(queue, 'close', (proceed) => app.limitClose(`the queue ${queue.name}`, proceed()));
    const withProcessors = queues.filter(({ opts }) => opts?.processors?.length);
    for (const worker of withProcessors.flatMap((queue) => workersOf(queue, explorers[0] as object))) {
      // It has been running since its queue was made.
      void worker.pause(true);
      follow(app, worker, { begin: () => resume(worker) });
    }
  },
};

function followProcessors(app: IntegrationApp, explorer: object): void {
  app.patch(explorer, 'handleProcessor', (proceed, args) => {
    const [host, , , , , options] = args as [{ worker: Worker }, ...unknown[]];
    const { autorun = true } = (options ?? {}) as { autorun?: boolean };
    proceed([...args.slice(0, 5), { ...(options as object), autorun: false }]);
    const { worker } = host;
    const begin = (): void => {
      if (autorun && !worker.isRunning()) worker.run().catch((error: unknown) => worker.emit('error', error));
    };
    follow(app, worker, { begin, provider: tokenOf(app, host) });
  });
}

function follow(
  app: IntegrationApp,
  worker: Worker,
  { begin, provider }: { begin: () => unknown; provider?: Token },
): void {
  app.onFailure(begin);
  let jobs = 0;
  let wasCut = false;
  app.patch(worker, 'processFn', (proceed, [job]) => {
    if (app.turnsJobAway(intake)) return Promise.reject(new Error(BACK_TO_QUEUE));
    const name = `job ${(job as Job).name} of the queue ${worker.name}`;
    jobs++;
    return intake.run(() => proceed(), { name }).finally(() => jobs--);
  });
  // Versions before 5.40.2, which have `resumeWorker`, would leave such a job active until it stalls.
  app.patch(worker, 'processJob', (proceed, [given, token]) => {
    const job = given as Job | undefined;
    if (!job || !('resumeWorker' in worker) || !app.turnsJobAway(intake)) return proceed();
    return job.moveToDelayed(Date.now(), token).then(
      () => undefined,
      (error: unknown) => void worker.emit('error', error),
    );
  });
  // A job that the drain has neither waited for nor cut is awaiting this very stop, so Nest's hook cannot wait for it.
  app.patch(worker, 'close', (proceed) => {
    const isClosedByJob = app.lifecycle.state === 'stopping' && jobs > intake.running && !wasCut;
    // The drain has already told it to close, which it does once that job has ended.
    return isClosedByJob ? Promise.resolve() : app.limitClose(`the worker of ${worker.name}`, proceed());
  });
  // The app may have paused it, or not yet begun it, for reasons of its own.
  let wasTakingJobs = false;
  let hasRun = false;
  app.patch(worker, 'pause', (proceed) => {
    wasTakingJobs = false;
    return proceed();
  });
  const valve = {
    shut: (): unknown => {
      const isTakingJobs = worker.isRunning() && !worker.isPaused();
      // To wait for its jobs, it would drop its connection, and never gets that back if Redis is away just then.
      const paused = isTakingJobs && worker.pause(true);
      wasTakingJobs = isTakingJobs;
      return paused;
    },
    open: () => wasTakingJobs && resume(worker),
  };
  const intake: Intake = app.intake({
    name: `queue:${worker.name}`,
    provider,
    tellsBroker: true,
    async probe() {
      hasRun ||= worker.isRunning();
      const { status = 'ready' } = (await (worker.getBackend?.() ?? worker).client) ?? {};
      return status === 'ready' && (!hasRun || worker.isRunning() || worker.isPaused());
    },
    open: begin,
    close: () => worker.close(),
    abort: () => (wasCut = true),
    pause: valve.shut,
    resume: valve.open,
    // A worker that has closed cannot be opened again, so the drain first only pauses it.
    valve,
  });
}

/** In BullMQ 5.40.2 to 5.73.4, `resume()` does nothing while the loop of a worker that was paused with `pause(true)` still runs. */
async function resume(worker: Worker): Promise<void> {
  await worker.resume();
  if (!worker.isPaused()) return;
  // The loop may be just ending. After a turn, it either runs or has ended.
  await setImmediate();
  if (!worker.isRunning()) return void (await worker.resume());
  worker.paused = false;
  worker.emit('resumed');
  await worker.startStalledCheckTimer();
}

/**
 * Finds the workers of a queue's `processors` option. The package keeps them in a closure that only the queue's shutdown
 * hook reads. So this calls that hook while `Worker.close` is replaced by a function that notes the worker and closes nothing.
 */
function workersOf(queue: Queue, explorer: object): Worker[] {
  const { prototype } = (explorer.constructor as unknown as { _workerClass: { prototype: Worker } })._workerClass;
  const workers: Worker[] = [];
  const own = Object.getOwnPropertyDescriptor(prototype, 'close');
  function note(this: Worker): Promise<void> {
    workers.push(this);
    // Whatever the hook does after closing the workers never comes.
    return new Promise(() => undefined);
  }
  prototype.close = note;
  try {
    void queue.onApplicationShutdown.call({});
  } finally {
    if (own) Object.defineProperty(prototype, 'close', own);
    else Reflect.deleteProperty(prototype, 'close');
  }
  return workers;
}
