import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import type { IntegrationApp } from '../integration.js';

/** One of amqplib. */
export type Channel = EventEmitter & { cancel(tag: string): Promise<unknown> };

interface Consumer {
  readonly channel: Channel;
  readonly queue: string;
  readonly consume: () => Promise<unknown>;
}

const REPLIES: string = 'amq.rabbitmq.reply-to';

/** Lets the consumers of a package's channels take messages only while it is open. The rest stay in their queues. */
export class AmqpConsumers {
  readonly #app: IntegrationApp;
  readonly #channels: WeakSet<Channel> = new WeakSet();
  readonly #byTag: Map<string, Consumer> = new Map();
  #isOpen: boolean = false;
  #isCancelling: boolean = false;

  constructor(app: IntegrationApp) {
    this.#app = app;
    app.onFailure(() => this.#isOpen || this.open());
  }

  /** Comes before the package consumes on a channel, also after each reconnection. */
  follow(channel: Channel): void {
    if (this.#channels.has(channel)) return;
    this.#channels.add(channel);
    this.#app.patch(channel, 'consume', (proceed, [queue, onMessage, given]) => {
      if (queue === REPLIES) return proceed();
      const consumerTag = (given as { consumerTag?: string } | undefined)?.consumerTag ?? randomUUID();
      const consume = async (): Promise<unknown> =>
        await proceed([queue, onMessage, { ...(given as object), consumerTag }]);
      this.#byTag.set(consumerTag, { channel, queue: String(queue), consume });
      return this.#isOpen ? consume() : Promise.resolve({ consumerTag });
    });
    this.#app.patch(channel, 'cancel', (proceed, [tag]) => {
      if (!this.#isCancelling) this.#byTag.delete(tag as string);
      return proceed();
    });
    channel.once('close', () => {
      for (const [tag, consumer] of this.#byTag) if (consumer.channel === channel) this.#byTag.delete(tag);
    });
  }

  /** A channel that fails is closed, and the package sets up a new one. */
  async open(): Promise<void> {
    this.#isOpen = true;
    const consumers = [...this.#byTag.values()];
    await Promise.all(
      consumers.map(({ queue, consume }) => consume().catch((error: Error) => this.#failed(queue, error))),
    );
  }

  async close(): Promise<void> {
    this.#isOpen = false;
    this.#isCancelling = true;
    const cancelled = [...this.#byTag].map(async ([tag, { channel }]) => channel.cancel(tag));
    this.#isCancelling = false;
    await Promise.allSettled(cancelled);
  }

  /** The package was told that its `consume` had succeeded, so it cannot report a refusal itself. */
  #failed(queue: string, error: Error & { code?: unknown }): void {
    // Only the broker's own answer has a number. A connection that is lost comes back by itself.
    if (typeof error.code !== 'number') return;
    const message = `RabbitMQ refused the consumer of the queue ${queue}: ${error.message}`;
    if (this.#app.lifecycle.state === 'starting') this.#app.lifecycle.fail(new Error(message, { cause: error }));
    else this.#app.warn(message);
  }
}
