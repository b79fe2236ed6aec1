import { jetstream, type ConsumerMessages } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import { Injectable, Lifecycle, Module, OnShutdown, OnStart, provide } from 'tidewell';
import { Labels, SHIPMENTS, type Topic } from './topics.js';

@Injectable()
export class Nats {
  connection!: NatsConnection;

  @OnStart async connect() {
    this.connection = await connect({ servers: process.env.NATS_URL, maxReconnectAttempts: -1 });
  }

  // A flush sends the last acknowledgements. With the server gone it fails, and their messages come again.
  @OnShutdown async close() {
    await this.connection.flush().catch(console.error);
    await this.connection.close();
  }
}

/** `name` is that of the subject, of its stream and of a durable consumer, which must exist. */
function jetStreamTopic<Message>(name: string, nats: Nats, { intakes }: Lifecycle): Topic<Message> {
  return {
    publish: (message) => jetstream(nats.connection).publish(name, JSON.stringify(message)),
    subscribe(handle) {
      let messages: ConsumerMessages;
      const intake = intakes.add({
        name: `jetstream:${name}`,
        async open() {
          const consumer = await jetstream(nats.connection).consumers.get(name, name);
          messages = await consumer.consume({ max_messages: 1 });
          void read();
        },
        close: () => messages.close(),
      });
      async function read() {
        for await (const message of messages) {
          await intake
            .run(() => handle(message.json()), { name: `${name} ${message.seq}` })
            .then(
              () => message.ack(),
              () => message.nak(1000),
            );
        }
      }
    },
  };
}

const shipments = provide(SHIPMENTS, {
  inject: [Nats, Lifecycle],
  useFactory: (nats, lifecycle) => jetStreamTopic('shipments', nats, lifecycle),
});

@Module({ providers: [Nats, shipments, Labels] })
export class ShippingModule {}
