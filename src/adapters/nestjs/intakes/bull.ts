import type { EventEmitter } from 'node:events';
import { noop } from '../../../common/async/promises.js';
import { expectMethods, patch } from '../../../common/patch/patch.js';
import { wrappersOf } from '../internals.js';
import { Calls } from './calls.js';
import { countDecorated, type Link } from './link.js';

interface Queue extends EventEmitter {
  readonly name: string;
  readonly handlers: object;
  pause(isLocal: boolean): Promise<void>;
}

/** Pauses each queue in this process only, which finishes its jobs. It stays open, so a job can add its follow-up. */
export function connect({ runtime, modules, gate }: Link): void {
  const wrappers = modules
    .flatMap(wrappersOf)
    .filter(({ token }) => typeof token === 'string' && token.startsWith('BullQueue_'));
  // `@nestjs/bullmq` has the same tokens, and a test may have put a fake there.
  const queues = wrappers.map(({ instance }) => instance as Queue).filter((queue) => 'handlers' in Object(queue));
  for (const queue of queues) expectMethods(queue, 'start', 'pause', 'on');
  const hasHandlers = ({ handlers }: Queue): boolean => Object.keys(handlers).length > 0;
  const pauseAll = (): Promise<unknown> => Promise.all(queues.filter(hasHandlers).map((queue) => queue.pause(true)));
  const calls = new Calls(runtime, {
    name: 'a Bull queue that is waiting for Redis',
    feed: 'pulled',
    stopTaking: pauseAll,
  });
  countDecorated(calls, modules, ['bull:module_on_queue_event']);

  for (const queue of queues) {
    patch(queue, 'start', (proceed) => gate.pass(() => (calls.closing.aborted ? Promise.resolve() : proceed())));
    queue.on('active', (job: { name: string }, result: Promise<unknown>) => {
      void calls.count(`job ${job.name} of the queue ${queue.name}`, result.catch(noop));
    });
  }
}
