import type { IntegrationApp } from '../../integration.js';
import { AmqpConsumers, type Channel } from '../amqp-consumers.js';
import { countResult } from '../providers.js';
import type { Broker } from './broker.js';
import { probeOf } from './status.js';

interface RabbitMq {
  readonly server?: { isConnected(): boolean } | null;
}

export function rabbitMq(app: IntegrationApp, transport: RabbitMq & { channel?: object | null }): Broker {
  const consumers = new AmqpConsumers(app, { name: 'transport:rabbitmq', probe: probeOf(transport) });
  const { intake } = consumers;
  const senders = new WeakSet<object>();
  app.patch(transport, 'setupChannel', (proceed, [channel]) => {
    consumers.follow(channel as Channel);
    const sender = transport.channel;
    if (sender && !senders.has(sender)) {
      senders.add(sender);
      // Closing the channel would drop the replies that the broker has not confirmed.
      app.patch(sender, 'sendToQueue', (send) =>
        transport.server?.isConnected() ? countResult(intake, 'a reply to RabbitMQ', send()) : send(),
      );
    }
    return proceed();
  });
  return { intake };
}
