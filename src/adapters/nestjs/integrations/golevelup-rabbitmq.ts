import type { Integration, IntegrationApp } from '../integration.js';
import { AmqpConsumers, type Channel } from './amqp-consumers.js';

interface Connection {
  readonly connected: boolean;
  readonly configuration: { readonly name?: string };
}

/** The instance of the package's module. */
interface RabbitMqModule {
  readonly connectionManager: { getConnections(): Connection[] };
}

const SETUPS: readonly string[] = ['setupSubscriberChannel', 'setupBatchSubscriberChannel', 'setupRpcChannel'];

/** Cancels each connection's consumers. The connection stays open for acknowledgements, replies and publishing. */
export const golevelupRabbitMq: Integration<RabbitMqModule[]> = {
  name: '@golevelup/nestjs-rabbitmq',
  versions: '6 to 9',
  detect: (app) =>
    app.find<RabbitMqModule>('setupHandler', 'onApplicationBootstrap').filter((found) => 'connectionManager' in found),
  connect(app, modules) {
    const connections = new Set(modules.flatMap(({ connectionManager }) => connectionManager.getConnections()));
    for (const connection of connections) follow(app, connection);
  },
};

function follow(app: IntegrationApp, connection: Connection): void {
  const { name = 'default' } = connection.configuration;
  const consumers = new AmqpConsumers(app, {
    name: name === 'default' ? 'queue:rabbitmq' : `queue:rabbitmq:${name}`,
    probe: () => connection.connected,
  });
  for (const setup of SETUPS) {
    app.patch(connection, setup, (proceed, [, , channel]) => {
      consumers.follow(channel as Channel);
      return proceed();
    });
  }
  app.patch(connection, 'wrapConsumer', (proceed, [consumer]) => {
    const counted = (message: { fields: { routingKey: string } } | null): unknown =>
      consumers.intake.run(() => (consumer as (message: unknown) => unknown)(message), {
        name: `message ${message?.fields.routingKey}`,
      });
    return proceed([counted]);
  });
}
