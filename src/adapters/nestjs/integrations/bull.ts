import type { EventEmitter } from 'node:events';
import type { Integration, IntegrationApp, NestProvider } from '../integration.js';
import { followListeners, markedProviders } from './providers.js';

interface Queue extends EventEmitter {
  readonly name: string;
  readonly client: { readonly status: string };
  pause(isLocal: boolean): Promise<void>;
  resume(isLocal: boolean): Promise<void>;
}

const PROCESSOR: string = 'bull:module_queue';

/** Pauses each queue in this process only, which finishes its jobs. It stays open, so a job can add its follow-up. */
export const bull: Integration<object[]> = {
  name: '@nestjs/bull',
  versions: '10 to 12',
  detect: (app) => app.find('handleProcessor', 'handleListener', 'getQueue'),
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
  const open = (): void => {
    hasOpened = true;
    for (const resolve of opened.splice(0)) resolve();
  };
  app.onFailure(open);
  const intake = app.intake({
    name: `queue:${queue.name}`,
    provider: processors.find((processor) => queueOf(processor) === queue.name)?.token,
    probe: () => queue.client.status === 'ready',
    tellsBroker: true,
    open,
    close: () => queue.pause(true),
    pause: () => queue.pause(true),
    resume: () => queue.resume(true),
  });
  app.patch(queue, 'start', (proceed) =>
    hasOpened ? proceed() : new Promise<void>((resolve) => opened.push(resolve)).then(() => proceed()),
  );
  app.patch(queue, 'processJob', (proceed, [job]) =>
    job
      ? intake.run(() => proceed(), { name: `job ${(job as { name: string }).name} of the queue ${queue.name}` })
      : proceed(),
  );
}
