import { nextTurn } from '../../common/async/waits.js';
import type { Proceed } from '../../common/patch/patch.js';
import type { Valve } from './needed-sources.js';

/** What Tidewell uses of BullMQ's `Worker`. */
export interface BullMqWorker {
  readonly name: string;
  /** Its connection to Redis. From version 6 on, its backend has that. */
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

/** How a worker is tied to its intake. */
export interface WorkerGate {
  readonly patch: (method: string, around: (proceed: Proceed, args: unknown[]) => unknown) => void;
  /** Whether a job that the worker has fetched must go back. */
  readonly turnsJobAway: () => boolean;
  readonly runJob: (name: string, job: () => unknown) => Promise<unknown>;
}

/** A poll that was under way at a pause may still bring a job. With this error it goes back, and loses no attempt. */
const BACK_TO_QUEUE: string = 'bullmq:rateLimitExceeded';

/** Has a worker's jobs pass through the gate, and returns the way to pause and resume the worker. */
export function gateWorker(worker: BullMqWorker, { patch, turnsJobAway, runJob }: WorkerGate): Valve {
  patch('processFn', (proceed, [job]) => {
    if (turnsJobAway()) return Promise.reject(new Error(BACK_TO_QUEUE));
    return runJob(`job ${(job as Job).name} of the queue ${worker.name}`, () => proceed());
  });
  // Versions before 5.40.2, which have `resumeWorker`, would leave such a job active until it stalls.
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

/** The app may itself run, pause and resume the worker. While the gate is shut, that is only noted, and is done when it opens. */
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
    // As BullMQ's own promise does, this one lasts until the worker has closed.
    return new Promise((resolve) => {
      runOnOpen = () => resolve(proceed());
      worker.once('closed', resolve);
    });
  });
  return {
    shut() {
      if (!worker.isRunning() || worker.isPaused()) return undefined;
      // To wait for its jobs, it would drop its connection, and never gets that back if Redis is away just then.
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
  // The loop may be just ending. After a turn, it either runs or has ended.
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
