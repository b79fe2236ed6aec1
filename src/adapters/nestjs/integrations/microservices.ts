import type { Intake } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import type { Broker } from './transports/broker.js';
import { kafka } from './transports/kafka.js';
import { mqtt, nats, redis } from './transports/pub-sub.js';
import { rabbitMq } from './transports/rabbitmq.js';
import { grpc, tcp } from './transports/servers.js';

type Handler = (...args: unknown[]) => unknown;

/** Nest's `Server`, which every transport extends. */
interface Transport {
  getHandlers(): Map<unknown, Handler>;
  close(): unknown;
}

/** The error sent to a client whose message or stream is cut off by the shutdown. Code 14 is gRPC's UNAVAILABLE. */
const SHUTTING_DOWN: object = { code: 14, status: 'error', message: 'The server is shutting down' };

/** Nest's built-in transports. Each is recognised by a combination of methods that no other transport has. */
const BROKERS: readonly [string[], (app: IntegrationApp, transport: never) => Broker][] = [
  [['bindHandler', 'handleClose'], tcp],
  [['createUnaryServiceMethod', 'bindEvents'], grpc],
  [['createRedisClient', 'bindEvents', 'getPublisher'], redis],
  [['createNatsClient', 'bindEvents', 'getPublisher'], nats],
  [['createMqttClient', 'bindEvents', 'getPublisher'], mqtt],
  [['setupChannel', 'createClient', 'sendMessage'], rabbitMq],
  [['assignIsDisposedHeader', 'bindEvents'], kafka],
];

/**
 * Tracks messages by wrapping the handlers, which works for every transport. Each kind of transport has its own way to
 * stop taking messages.
 */
export const microservices: Integration<true> = {
  name: '@nestjs/microservices',
  versions: '10 to 12',
  detect: ({ transports }) => transports.length > 0,
  connect: (app) => app.onTransport((transport) => follow(app, transport as Transport)),
};

function follow(app: IntegrationApp, transport: Transport): void {
  const broker = brokerOf(app, transport);
  const wrapped = new WeakSet<Handler>();
  // With `deferInitialization`, the handlers are added only just before this call.
  app.patch(transport, 'listen', (proceed) => {
    const handlers = transport.getHandlers();
    for (const [pattern, handler] of handlers) {
      const counted = wrapped.has(handler) ? handler : count(app, broker, `message ${String(pattern)}`, handler);
      wrapped.add(counted);
      handlers.set(pattern, counted);
    }
    return proceed();
  });
}

/**
 * Wraps a handler to track its calls. A Proxy keeps the properties that Nest has set on the function, such as the next
 * handler for the same event.
 */
function count(
  app: IntegrationApp,
  { intake, clientOf, countsItself }: Broker,
  name: string,
  handler: Handler,
): Handler {
  return new Proxy(handler, {
    apply(_, self: unknown, args: unknown[]) {
      const call = (): unknown => handler.apply(self, args);
      if (app.lifecycle.state === 'stopped' || (countsItself && intake.state !== 'idle')) return call();
      return app.handle(
        { name, intake, client: clientOf?.(args), end: (subscriber) => subscriber.error(SHUTTING_DOWN) },
        call,
      );
    },
  });
}

/** Recognises a transport by its methods, so that a custom strategy which extends a built-in transport matches too. */
function brokerOf(app: IntegrationApp, transport: Transport): Broker {
  const [, connect] = BROKERS.find(([methods]) => methods.every((method) => method in transport)) ?? [];
  if (connect) return connect(app, transport as never);
  const { name } = transport.constructor;
  if (/^Server(TCP|Grpc|Redis|Nats|RMQ|Kafka|Mqtt)$/.test(name))
    app.warn(
      `@nestjs/microservices is not as Tidewell expects: ${name} lacks the expected methods. The drain will only close this transport once it is idle`,
    );
  return { intake: closeWhenIdle(app, transport) };
}

/** Closes an unknown transport once it is idle. It cannot be paused, and closing it earlier might lose its replies. */
function closeWhenIdle(app: IntegrationApp, transport: Transport): Intake {
  let closed: Promise<unknown> | undefined;
  const intake = app.intake({
    name: `transport:${transport.constructor.name}`,
    canBeHeld: false,
    tellsBroker: true,
    async close() {
      await app.idle(intake);
      closed = new Promise((resolve) => resolve(transport.close()));
      // Nest receives any failure when it calls `close` itself, through the patch below.
      await closed.catch(() => undefined);
    },
  });
  app.patch(transport, 'close', (proceed) => closed ?? proceed());
  return intake;
}
