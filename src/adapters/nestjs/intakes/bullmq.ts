import { expectMethods, patch } from '../../../common/patch/patch.js';
import { instancesIn } from '../internals.js';
import { Calls } from './calls.js';
import { countDecorated, type Link } from './link.js';

interface Worker {
  readonly name: string;
  isRunning(): boolean;
  run(): Promise<void>;
  close(): Promise<void>;
  emit(event: 'error', error: unknown): unknown;
}

const LISTENERS: readonly string[] = ['bullmq:worker_events_metadata', 'bullmq:queue_events_metadata'];

/** Closes each processor's worker, which finishes its jobs. The queues stay open, so a job can add its follow-up. */
export function connect({ runtime, modules, gate }: Link): void {
  const explorers = instancesIn(modules, 'BullExplorer').filter((explorer) => 'register' in explorer);
  expectMethods(explorers[0], 'handleProcessor');
  const workers: Worker[] = [];
  const closeAll = (): Promise<unknown> => Promise.all(workers.map((worker) => worker.close()));
  const calls = new Calls(runtime, {
    name: 'a BullMQ worker that is waiting for Redis',
    feed: 'pulled',
    stopTaking: closeAll,
  });
  countDecorated(calls, modules, LISTENERS);

  const run = (worker: Worker): void => {
    if (calls.closing.aborted || worker.isRunning()) return;
    worker.run().catch((error: unknown) => worker.emit('error', error));
  };
  for (const explorer of explorers) {
    patch(explorer, 'handleProcessor', (proceed, args) => {
      const options = args[5] as { autorun?: boolean } | undefined;
      proceed([...args.slice(0, 5), { ...options, autorun: false }]);
      const { worker } = args[0] as { worker: Worker };
      workers.push(worker);
      patch(worker, 'processFn', (process, [job]) =>
        calls.count(`job ${(job as { name: string }).name} of the queue ${worker.name}`, process()),
      );
      if (options?.autorun !== false) void gate.pass(() => run(worker));
    });
  }
}
