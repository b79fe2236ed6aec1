import type { Token } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { methodsOf } from './providers.js';

/** An sqs-consumer `Consumer`. It is either polling or handling the last poll's messages, never both. */
interface Consumer {
  readonly status: { readonly isPolling: boolean; readonly isRunning: boolean };
  start(): void;
  stop(options: { abort: boolean }): void;
}

interface Service {
  readonly consumers: Map<string, { instance: Consumer }>;
}

const HANDLER: symbol = Symbol.for('SQS_CONSUMER_METHOD');

/** Stops each consumer, and waits until its messages are handled and deleted. */
export const sqs: Integration<Service[]> = {
  name: '@ssut/nestjs-sqs',
  versions: '3',
  detect: (app) => app.find<Service>('getQueueInfo', 'purgeQueue'),
  connect(app, services) {
    for (const { consumers } of services) {
      app.patch(consumers, 'set', (proceed, [name, entry]) => {
        follow(app, name as string, (entry as { instance: Consumer }).instance);
        return proceed();
      });
    }
  },
};

function follow(app: IntegrationApp, queue: string, consumer: Consumer): void {
  let isOpen = false;
  let hasAborted = false;
  app.onFailure(() => consumer.start());
  app.patch(consumer, 'start', (proceed) => isOpen && proceed());
  // A start that follows a stop closely would otherwise leave two polls running.
  app.patch(consumer, 'poll', (proceed) => consumer.status.isPolling || proceed());
  app.patch(consumer, 'emitError', (proceed) => hasAborted || proceed());
  app.patch(consumer, 'handleSqsResponse', (proceed, [response]) => {
    const hasMessages = !!(response as { Messages?: unknown[] } | undefined)?.Messages?.length;
    return hasMessages ? intake.run(() => proceed(), { name: `a message of the queue ${queue}` }) : proceed();
  });
  const intake = app.intake({
    name: `queue:${queue}`,
    provider: handlerOf(app, queue),
    probe: () => consumer.status.isRunning,
    open() {
      isOpen = true;
      hasAborted = false;
      consumer.start();
    },
    close() {
      isOpen = false;
      // Abort the 20 s long poll only if no message is being handled, because aborting would also cancel its deletion.
      hasAborted = intake.running === 0;
      consumer.stop({ abort: hasAborted });
    },
  });
}

function handlerOf({ providers }: IntegrationApp, queue: string): Token | undefined {
  const handles = (method: object): boolean =>
    (Reflect.getMetadata(HANDLER, method) as { name?: string } | undefined)?.name === queue;
  return providers.find(({ instance }) => methodsOf(instance).some(({ value }) => handles(value)))?.token;
}
