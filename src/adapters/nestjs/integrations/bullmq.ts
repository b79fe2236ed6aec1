import { gateWorker, isConnected, type BullMqWorker as Worker } from '../../../extensions/queues/bullmq-worker.js';
import type { Intake, Token } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { followListeners, markedProviders, queuesOf, tokenOf } from './providers.js';

interface Queue {
  readonly name: string;
  readonly opts?: { readonly processors?: readonly unknown[] };
  readonly onApplicationShutdown: (this: object) => Promise<void>;
}

const PROCESSOR: string = 'bullmq:processor_metadata';

const LISTENERS: readonly string[] = ['bullmq:worker_events_metadata', 'bullmq:queue_events_metadata'];

/** Closes each worker, which lets its running jobs finish. The queues stay open, so a job can still add another job. */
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
    // Workers from a queue's `processors` option have been running since the queue was created.
    for (const worker of withProcessors.flatMap((queue) => workersOf(queue, explorers[0] as object)))
      follow(app, worker, { isRunningEarly: true });
  },
};

function followProcessors(app: IntegrationApp, explorer: object): void {
  app.patch(explorer, 'handleProcessor', (proceed, args) => {
    const [host, , , , , options] = args as [{ worker: Worker }, ...unknown[]];
    const { autorun = true } = (options ?? {}) as { autorun?: boolean };
    proceed([...args.slice(0, 5), { ...(options as object), autorun: false }]);
    follow(app, host.worker, { autorun, provider: tokenOf(app, host) });
  });
}

interface FollowOptions {
  /** The worker's `autorun` option, as the app set it. */
  readonly autorun?: boolean;
  readonly isRunningEarly?: boolean;
  readonly provider?: Token | undefined;
}

function follow(app: IntegrationApp, worker: Worker, { autorun, isRunningEarly, provider }: FollowOptions): void {
  let jobs = 0;
  let wasCut = false;
  const valve = gateWorker(worker, {
    patch: (method, around) => app.patch(worker, method, around),
    turnsJobAway: () => app.turnsJobAway(intake),
    runJob(name, job) {
      jobs++;
      return intake.run(job, { name }).finally(() => jobs--);
    },
  });
  if (isRunningEarly) void valve.shut();
  const begin = async (): Promise<void> => {
    await valve.open();
    if (autorun && !worker.isRunning()) worker.run().catch((error: unknown) => worker.emit('error', error));
  };
  app.onFailure(begin);
  // A running job that the drain neither waited for nor aborted is itself awaiting the shutdown. Nest's hook would
  // deadlock if it waited for that job.
  app.patch(worker, 'close', (proceed) => {
    const isClosedByJob = app.lifecycle.state === 'stopping' && jobs > intake.running && !wasCut;
    // The drain has already called `close`, so the worker closes once that job has ended.
    return isClosedByJob ? Promise.resolve() : app.limitClose(`the worker of ${worker.name}`, proceed());
  });
  let hasRun = false;
  const intake: Intake = app.intake({
    name: `queue:${worker.name}`,
    provider,
    tellsBroker: true,
    async probe() {
      hasRun ||= worker.isRunning();
      return (await isConnected(worker)) && (!hasRun || worker.isRunning() || worker.isPaused());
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
