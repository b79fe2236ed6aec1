import type { EventEmitter } from 'node:events';
import type { Intake } from '../../../index.js';
import type { Integration, IntegrationApp, NestProvider } from '../integration.js';
import { followListeners, markedProviders, queuesOf } from './providers.js';

interface Queue extends EventEmitter {
  readonly name: string;
  readonly client: { readonly status: string };
  paused?: Promise<void> | null;
  resumeLocal?: () => void;
  pause(isLocal: boolean): Promise<void>;
  resume(isLocal: boolean): Promise<void>;
}

interface Job {
  readonly name: string;
  readonly attemptsMade: number;
  readonly failedReason?: string;
  moveToDelayed(until: number): Promise<unknown>;
}

const PROCESSOR: string = 'bull:module_queue';
const REDIS_CHECK: number = 1000;

/**
 * Pauses each queue in this process only, which lets its running jobs finish. The queue stays open, so a job can still
 * add another job.
 */
export const bull: Integration<object[]> = {
  name: '@nestjs/bull',
  versions: '10 to 12',
  detect: (app) => app.find('handleProcessor', 'handleListener', 'getQueue'),
  preview: (app) => queuesOf(app, PROCESSOR),
  connect(app) {
    const processors = markedProviders(app, PROCESSOR);
    followListeners(app, 'events:bull', processors, ['bull:module_on_queue_event']);
    for (const queue of app.find<Queue>('processJob', 'setHandler', 'pause')) follow(app, queue, processors);
  },
};

function follow(app: IntegrationApp, queue: Queue, processors: readonly NestProvider[]): void {
  const queueOf = ({ instance }: NestProvider): string =>
    (Reflect.getMetadata(PROCESSOR, instance.constructor) as { name?: string }).name ?? 'default';
  const opened: (() => void)[] = [];
  let hasOpened = false;
  // If the app has paused the queue itself, Tidewell must not resume it.
  let wasPaused = false;
  const open = (): void => {
    hasOpened = true;
    for (const resolve of opened.splice(0)) resolve();
  };
  const valve = {
    shut: () => (wasPaused = !!queue.paused) || pauseQuietly(queue),
    open: () => wasPaused || queue.resume(true),
  };
  app.onFailure(open);
  const intake = app.intake({
    name: `queue:${queue.name}`,
    provider: processors.find((processor) => queueOf(processor) === queue.name)?.token,
    probe: () => queue.client.status === 'ready',
    tellsBroker: true,
    open,
    close: () => queue.pause(true),
    pause: valve.shut,
    resume: valve.open,
    valve,
  });
  app.patch(queue, 'close', (proceed) => app.limitClose(`the queue ${queue.name}`, proceed()));
  app.patch(queue, 'pause', (proceed, [isLocal]) => {
    wasPaused ||= !!isLocal;
    return proceed();
  });
  app.patch(queue, 'start', (proceed) =>
    hasOpened ? proceed() : new Promise<void>((resolve) => opened.push(resolve)).then(() => proceed()),
  );
  app.patch(queue, 'processJob', (proceed, [given]) => {
    const job = given as Job | undefined;
    if (!job) return proceed();
    // A poll that was under way at a hold, or as the drain began, may still bring a job.
    if (app.turnsJobAway(intake)) return job.moveToDelayed(Date.now()).then(() => undefined);
    return runJob(intake, `job ${job.name} of the queue ${queue.name}`, job, () =>
      untilRecorded(app, queue, job, proceed),
    );
  });
}

/**
 * Runs a job, including Bull's recording of the result in Redis. During a shutdown, stops waiting for that recording if
 * Redis is unreachable.
 */
function untilRecorded(app: IntegrationApp, queue: Queue, job: Job, proceed: () => unknown): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  const givenUp = new Promise<void>((giveUp) => {
    const look = (): unknown => app.lifecycle.draining.aborted && queue.client.status !== 'ready' && giveUp();
    for (const method of ['moveToCompleted', 'moveToFailed']) {
      app.patch(job, method, (record) => {
        timer ??= setInterval(look, REDIS_CHECK).unref();
        return record();
      });
    }
  });
  return Promise.race([proceed(), givenUp]).finally(() => clearInterval(timer));
}

/**
 * Pauses the queue without Bull's `pause`, which drops the connection and never reconnects if Redis is down just then.
 */
function pauseQuietly(queue: Queue): void {
  queue.paused = new Promise((resolve) => {
    queue.resumeLocal = () => {
      queue.paused = null;
      resolve();
    };
  });
}

/**
 * Runs a job in the intake. Bull swallows a job's error, so a failure is detected from `attemptsMade` and thrown for
 * the intake to record.
 */
async function runJob(intake: Intake, name: string, job: Job, proceed: () => unknown): Promise<unknown> {
  const { attemptsMade } = job;
  let failure: Error | undefined;
  const run = async (): Promise<unknown> => {
    const nextJob = await proceed();
    if (job.attemptsMade === attemptsMade) return nextJob;
    failure = new Error(job.failedReason);
    throw failure;
  };
  return intake.run(run, { name }).catch((error: unknown) => {
    if (error !== failure) throw error;
  });
}
