import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import type { Intake } from '../../../index.js';
import type { IntegrationApp, IntegrationIntakeOptions } from '../integration.js';

/** An amqplib channel. */
export type Channel = EventEmitter & {
  cancel(tag: string): Promise<unknown>;
  nack(message: object, allUpTo: boolean, requeue: boolean): void;
};

interface Consumer {
  readonly channel: Channel;
  readonly queue: string;
  /**
   * Whether the broker deletes the queue when its last consumer is cancelled. If so, a hold does not cancel the
   * consumer.
   */
  readonly isAutoDelete: boolean;
  readonly consume: () => Promise<unknown>;
  isConsuming: boolean;
}

const REPLIES: string = 'amq.rabbitmq.reply-to';

/**
 * The intake for a package's RabbitMQ consumers. They consume only while the intake is open, so other messages stay in
 * their queues. A message that is already in transit when a hold begins is requeued, or is handled if it cannot be
 * requeued.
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

  /** Patches a channel. Call this before the package consumes on the channel, including after each reconnection. */
  follow(channel: Channel): void {
    if (this.#channels.has(channel)) return;
    this.#channels.add(channel);
    this.#app.patch(channel, 'assertQueue', (proceed, [name, options]) => {
      if (!(options as { autoDelete?: boolean } | undefined)?.autoDelete) return proceed();
      return (proceed() as Promise<{ queue: string }>).then((asserted) => {
        // The broker generates a name for a queue that was declared without one.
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

  /** Starts every consumer that is not running. If a channel fails, it closes and the package sets up a new one. */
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
      : `While the consumer is held, messages that the queue ${queue} has already sent are still handled, because with noAck they cannot be given back. Set noAck: false and a prefetch count`;
    if (!this.#warnings.has(warning)) this.#app.warn(warning);
    this.#warnings.add(warning);
  }

  /**
   * Reports a consumer that the broker refused. The package cannot, because it was told that `consume` had succeeded.
   */
  #failed(queue: string, error: Error & { code?: unknown }): void {
    // Only a refusal by the broker has a numeric code. Other errors are lost connections, which reconnect by
    // themselves.
    if (typeof error.code !== 'number') return;
    const message = `RabbitMQ refused the consumer of the queue ${queue}: ${error.message}`;
    if (this.#app.lifecycle.state === 'starting') this.#app.refuseListen(new Error(message, { cause: error }));
    else this.#app.warn(message);
  }
}
