import type { Intake } from '../../../../index.js';
import type { IntegrationApp } from '../../integration.js';
import type { Broker } from './broker.js';
import { probeOf } from './status.js';

interface RedisClient extends Record<'unsubscribe' | 'punsubscribe', () => Promise<unknown>> {
  readonly status: string;
  disconnect(): void;
}

interface Redis {
  readonly options?: { readonly wildcards?: boolean };
  readonly subClient?: RedisClient;
  readonly pubClient?: RedisClient;
}

/**
 * Pub/sub brokers keep no messages for a service that is down, so the subscriber stays open through the drain delay.
 */
function addSubscriber(app: IntegrationApp, name: string, transport: object, close: () => unknown): Intake {
  const probe = probeOf(transport);
  return app.intake({ name: `transport:${name}`, probe, closeOn: 'listeners', tellsBroker: true, close });
}

export function redis(app: IntegrationApp, transport: Redis): Broker {
  // While Redis is disconnected, Nest's `quit` would queue behind an unsent reply and fail, and Nest would skip every
  // later shutdown method. So disconnect the clients instead of waiting.
  app.patch(transport, 'close', (proceed) => {
    const clients = [transport.pubClient, transport.subClient];
    if (clients.every((client) => !client || client.status === 'ready')) return proceed();
    void Promise.allSettled([proceed()]);
    for (const client of clients) client?.disconnect();
    return undefined;
  });
  const close = async (): Promise<void> => {
    const client = transport.subClient;
    // Without a connection, the unsubscribe command would wait in the client's queue and block Nest's own `quit`.
    if (client?.status !== 'ready') return;
    await Promise.allSettled([transport.options?.wildcards ? client.punsubscribe() : client.unsubscribe()]);
  };
  return { intake: addSubscriber(app, 'redis', transport, close) };
}

/** Reports the client that Nest subscribes on to `onClient`, and each of Nest's subscriptions to `onSubscription`. */
function followSubscriptions<Client>(
  app: IntegrationApp,
  transport: object,
  onClient: (client: Client) => void,
  onSubscription: (topic: unknown, result: unknown) => void,
): void {
  let isBinding = false;
  app.patch(transport, 'bindEvents', (proceed, [client]) => {
    onClient(client as Client);
    app.patch(client, 'subscribe', (subscribe, [topic]) => {
      const result = subscribe();
      if (isBinding) onSubscription(topic, result);
      return result;
    });
    isBinding = true;
    const result = proceed();
    isBinding = false;
    return result;
  });
}

export function nats(app: IntegrationApp, transport: object): Broker {
  const subscriptions: { drain(): Promise<void> }[] = [];
  let client: { flush(): Promise<void> } | undefined;
  followSubscriptions<typeof client>(
    app,
    transport,
    (given) => (client = given),
    (_, result) => subscriptions.push(result as never),
  );
  const close = async (): Promise<void> => {
    await Promise.allSettled(subscriptions.map((subscription) => subscription.drain()));
    await app.idle(intake);
    // Nest's own close would drop replies that have not been sent yet.
    await Promise.allSettled([client?.flush()]);
  };
  const intake = addSubscriber(app, 'nats', transport, close);
  return { intake };
}

interface MqttClient {
  readonly connected: boolean;
  unsubscribe(topics: unknown[], done: () => void): unknown;
}

export function mqtt(app: IntegrationApp, transport: { options?: { clean?: boolean } }): Broker {
  if (transport.options?.clean === false) return persistentMqtt(app, transport);
  const topics: unknown[] = [];
  let client: MqttClient | undefined;
  followSubscriptions<MqttClient>(
    app,
    transport,
    (given) => (client = given),
    (topic) => topics.push(topic),
  );
  const close = (): unknown =>
    client?.connected && topics.length > 0 && new Promise<void>((done) => client?.unsubscribe(topics, done));
  return { intake: addSubscriber(app, 'mqtt', transport, close) };
}

/**
 * Drains a persistent MQTT session without unsubscribing, which would stop the broker from keeping messages for the
 * session. A QoS 1 message that arrives after the close is neither handled nor acknowledged, so the broker redelivers
 * it to the next process.
 */
function persistentMqtt(app: IntegrationApp, transport: object): Broker {
  let isClosed = false;
  const isLeft = (packet: unknown): boolean => isClosed && (packet as { qos?: number }).qos === 1;
  app.patch(transport, 'bindEvents', (proceed, [client]) => {
    app.patch(client, 'emit', (emit, [event, , , packet]) => (event === 'message' && isLeft(packet)) || emit());
    app.patch(client, 'handleMessage', (acknowledge, [packet, done]) =>
      isLeft(packet) ? (done as (error: Error) => void)(new Error('The server is shutting down')) : acknowledge(),
    );
    return proceed();
  });
  return { intake: addSubscriber(app, 'mqtt', transport, () => (isClosed = true)) };
}
