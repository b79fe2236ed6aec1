import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import type { Intake } from '../../../index.js';
import type { IntegrationApp, IntegrationIntakeOptions } from '../integration.js';

/** One of amqplib. */
export type Channel = EventEmitter & {
  cancel(tag: string): Promise<unknown>;
  nack(message: object, allUpTo: boolean, requeue: boolean): void;
};

interface Consumer {
  readonly channel: Channel;
  readonly queue: string;
  /** Whether its queue is deleted with its last consumer. A hold then leaves it running. */
  readonly isAutoDelete: boolean;
  readonly consume: () => Promise<unknown>;
  isConsuming: boolean;
}

const REPLIES: string = 'amq.rabbitmq.reply-to';

/**
 * The intake of a package's RabbitMQ consumers. They take messages only while it is open, and the rest stay in their queues.
 * A message that the broker has already sent when a hold begins goes back to its queue, or is handled if it cannot go back.
 */
export class AmqpConsumers {
  readonly intake: Intake;
  readonly #app: IntegrationApp;
  readonly #channels: WeakSet<Channel> = new WeakSet();
  readonly #byTag: Map<string, Consumer> = new Map();
  readonly #autoDeleteQueues: Set<unknown> = new Set();
  readonly #warnings: Set<string> = new Set();
  #state: 'closed' | 'open' | 'paused' = 'closed';
  #isCancelling: boolean = false;

  constructor(app: IntegrationApp, options: Pick<IntegrationIntakeOptions, 'name' | 'probe'>) {
    this.#app = app;
    app.onFailure(() => this.#open());
    this.intake = app.intake({
      ...options,
      tellsBroker: true,
      finishesDelivered: true,
      open: () => this.#open(),
      resume: () => this.#open(),
      pause: () => this.#cancel('paused'),
      close: () => this.#cancel('closed'),
    });
  }

  /** Comes before the package consumes on a channel, also after each reconnection. */
  follow(channel: Channel): void {
    if (this.#channels.has(channel)) return;
    this.#channels.add(channel);
    this.#app.patch(channel, 'assertQueue', (proceed, [name, options]) => {
      if (!(options as { autoDelete?: boolean } | undefined)?.autoDelete) return proceed();
      return (proceed() as Promise<{ queue: string }>).then((asserted) => {
        // The broker names a queue that has no name.
        this.#autoDeleteQueues.add(name).add(asserted.queue);
        return asserted;
      });
    });
    this.#app.patch(channel, 'consume', (proceed, args) =>
      args[0] === REPLIES ? proceed() : this.#add(channel, args, proceed),
    );
    this.#app.patch(channel, 'cancel', (proceed, [tag]) => {
      if (!this.#isCancelling) this.#byTag.delete(tag as string);
      return proceed();
    });
    channel.once('close', () => {
      for (const [tag, consumer] of this.#byTag) if (consumer.channel === channel) this.#byTag.delete(tag);
    });
  }

  #add(
    channel: Channel,
    [queue, onMessage, given]: unknown[],
    proceed: (args: unknown[]) => unknown,
  ): Promise<unknown> {
    const { consumerTag = randomUUID(), noAck = false } = (given ?? {}) as { consumerTag?: string; noAck?: boolean };
    const isAutoDelete = this.#autoDeleteQueues.has(queue);
    const deliver = (message: object | null): unknown => {
      const goesBack = message !== null && !noAck && !isAutoDelete && this.intake.heldBy.length > 0;
      return goesBack ? channel.nack(message, false, true) : (onMessage as (message: unknown) => unknown)(message);
    };
    const consume = async (): Promise<unknown> => {
      consumer.isConsuming = true;
      return await proceed([queue, deliver, { ...(given as object), consumerTag }]);
    };
    const consumer: Consumer = { channel, queue: String(queue), isAutoDelete, consume, isConsuming: false };
    this.#byTag.set(consumerTag, consumer);
    if (this.#app.mayHold(this.intake)) this.#warnOfSettings(consumer, noAck);
    return this.#runs(consumer) ? consume() : Promise.resolve({ consumerTag });
  }

  #runs({ isAutoDelete }: Consumer): boolean {
    return this.#state === 'open' || (this.#state === 'paused' && isAutoDelete);
  }

  /** A channel that fails is closed, and the package sets up a new one. */
  async #open(): Promise<void> {
    this.#state = 'open';
    const waiting = [...this.#byTag.values()].filter(({ isConsuming }) => !isConsuming);
    await Promise.all(
      waiting.map(({ queue, consume }) => consume().catch((error: Error) => this.#failed(queue, error))),
    );
  }

  async #cancel(state: 'paused' | 'closed'): Promise<void> {
    this.#state = state;
    this.#isCancelling = true;
    const cancelled = [...this.#byTag].map(async ([tag, consumer]) => {
      if (this.#runs(consumer)) return this.#warnOfSettings(consumer, false);
      if (!consumer.isConsuming) return;
      consumer.isConsuming = false;
      await consumer.channel.cancel(tag);
    });
    this.#isCancelling = false;
    await Promise.allSettled(cancelled);
  }

  #warnOfSettings({ queue, isAutoDelete }: Consumer, noAck: boolean): void {
    if (!isAutoDelete && !noAck) return;
    const warning = isAutoDelete
      ? `The consumer of the queue ${queue} cannot be held once it has begun, because the broker would delete that queue with its messages. Turn autoDelete off`
      : `A hold cannot keep back the messages that the queue ${queue} has already sent, because with noAck they cannot be given back. Set noAck: false and a prefetch count`;
    if (!this.#warnings.has(warning)) this.#app.warn(warning);
    this.#warnings.add(warning);
  }

  /** The package was told that its `consume` had succeeded, so it cannot report a refusal itself. */
  #failed(queue: string, error: Error & { code?: unknown }): void {
    // Only the broker's own answer has a number. A connection that is lost comes back by itself.
    if (typeof error.code !== 'number') return;
    const message = `RabbitMQ refused the consumer of the queue ${queue}: ${error.message}`;
    if (this.#app.lifecycle.state === 'starting') this.#app.refuseListen(new Error(message, { cause: error }));
    else this.#app.warn(message);
  }
}
