import { nextTurn } from '../../common/async/waits.js';
import type { Proceed } from '../../common/patch/patch.js';
import type { Valve } from './needed-sources.js';

/** The members of BullMQ's `Worker` that Tidewell uses. */
export interface BullMqWorker {
  readonly name: string;
  /** The worker's Redis connection. From BullMQ 6 on, the connection is on `getBackend()` instead. */
  readonly client?: Promise<{ readonly status: string }>;
  getBackend?(): Pick<BullMqWorker, 'client'>;
  isRunning(): boolean;
  isPaused(): boolean;
  run(): Promise<void>;
  pause(doNotWaitActive?: boolean): Promise<void>;
  resume(): unknown;
  close(): Promise<void>;
  startStalledCheckTimer(): Promise<void>;
  emit(event: 'error' | 'resumed', error?: unknown): unknown;
  once(event: 'closed', listener: (value: unknown) => void): unknown;
  paused: unknown;
}

interface Job {
  readonly name: string;
  moveToDelayed(until: number, token: unknown): Promise<unknown>;
}

/** The callbacks that connect a BullMQ worker to its intake. */
export interface WorkerGate {
  readonly patch: (method: string, around: (proceed: Proceed, args: unknown[]) => unknown) => void;
  /** Whether a job that the worker has fetched must be returned to the queue instead of being run. */
  readonly turnsJobAway: () => boolean;
  readonly runJob: (name: string, job: () => unknown) => Promise<unknown>;
}

/**
 * A poll that began before a pause may still fetch a job. This error makes BullMQ requeue the job without counting an
 * attempt.
 */
const BACK_TO_QUEUE: string = 'bullmq:rateLimitExceeded';

/** Routes a worker's jobs through the gate, and returns a valve that pauses and resumes the worker. */
export function gateWorker(worker: BullMqWorker, { patch, turnsJobAway, runJob }: WorkerGate): Valve {
  patch('processFn', (proceed, [job]) => {
    if (turnsJobAway()) return Promise.reject(new Error(BACK_TO_QUEUE));
    return runJob(`job ${(job as Job).name} of the queue ${worker.name}`, () => proceed());
  });
  // BullMQ before 5.40.2, recognised by `resumeWorker`, would leave a refused job active until it stalls, so requeue
  // the job here.
  patch('processJob', (proceed, [given, token]) => {
    const job = given as Job | undefined;
    if (!job || !('resumeWorker' in worker) || !turnsJobAway()) return proceed();
    return job.moveToDelayed(Date.now(), token).then(
      () => undefined,
      (error: unknown) => void worker.emit('error', error),
    );
  });
  return valveOf(worker, patch, turnsJobAway);
}

/**
 * Returns the worker's valve. While the gate is shut, the app's own calls to `run()` and `resume()` are deferred until
 * it opens.
 */
function valveOf(worker: BullMqWorker, patch: WorkerGate['patch'], isShut: () => boolean): Valve {
  let resumesOnOpen = false;
  let runOnOpen: (() => void) | undefined;
  patch('pause', (proceed) => {
    resumesOnOpen = false;
    return proceed();
  });
  patch('resume', (proceed) => {
    if (!isShut()) return proceed();
    resumesOnOpen = true;
    return Promise.resolve();
  });
  patch('run', (proceed) => {
    if (!isShut() || worker.isRunning()) return proceed();
    // Like the promise of BullMQ's own `run()`, this promise stays pending until the worker has closed.
    return new Promise((resolve) => {
      runOnOpen = () => resolve(proceed());
      worker.once('closed', resolve);
    });
  });
  return {
    shut() {
      if (!worker.isRunning() || worker.isPaused()) return undefined;
      // Without `true`, BullMQ drops its connection to wait for active jobs, and never reconnects if Redis is down at
      // that moment.
      const paused = worker.pause(true);
      resumesOnOpen = true;
      return paused;
    },
    async open() {
      const [run, resumes] = [runOnOpen, resumesOnOpen];
      runOnOpen = undefined;
      resumesOnOpen = false;
      if (!worker.isRunning()) run?.();
      if (resumes) await resumeWorker(worker);
    },
  };
}

/** In BullMQ 5.40.2 to 5.73.4, `resume()` does nothing while the loop of a worker that was paused with `pause(true)` still runs. */
async function resumeWorker(worker: BullMqWorker): Promise<void> {
  await worker.resume();
  if (!worker.isPaused()) return;
  // The worker's loop may be about to end. After one turn of the event loop, `isRunning()` is reliable.
  await nextTurn();
  if (!worker.isRunning()) return void (await worker.resume());
  worker.paused = false;
  worker.emit('resumed');
  await worker.startStalledCheckTimer();
}

/** BullMQ's backend for PostgreSQL has no client to ask, and counts as connected. */
export async function isConnected(worker: BullMqWorker): Promise<boolean> {
  const { status = 'ready' } = (await (worker.getBackend?.() ?? worker).client) ?? {};
  return status === 'ready';
}
