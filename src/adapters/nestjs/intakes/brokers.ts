import type { Server, Socket } from 'node:net';
import { noop } from '../../../common/async/promises.js';
import { settlesWithin } from '../../../common/async/waits.js';
import { expectMethods, patch } from '../../../common/patch/patch.js';
import { LIMITS } from '../../../lifecycle/state/limits.js';
import type { Calls, Feed } from './calls.js';

/** What is particular to one of Nest's transports. */
export interface Broker {
  /** What keeps no messages for an absent service is served through the drain delay, and so counts as pushed. */
  readonly feed: Feed;
  readonly prepare?: (calls: Calls) => void;
  /** Takes no more, and leaves the way back open for replies. */
  readonly stopTaking?: (calls: Calls) => Promise<unknown>;
  /** The connection that a handler's arguments came on, if its sender cannot be told to stop. */
  readonly peerOf?: (args: unknown[]) => object | undefined;
  readonly isStream?: (args: unknown[]) => boolean;
}

/** Gives whether `step` settles within the wind-down, or else soon after the running calls have ended. */
async function settlesInTime(calls: Calls, step: Promise<unknown>): Promise<boolean> {
  await settlesWithin(step, calls.windDownEnd - performance.now());
  await calls.idle();
  return settlesWithin(step, LIMITS.goodbye);
}

/** Waits for a broker to agree. One that is out of reach sends nothing either, so that is not waited for long. */
async function agreed(calls: Calls, request: Promise<unknown> | undefined): Promise<void> {
  if (!request || (await settlesInTime(calls, request))) return;
  calls.warn(`${calls.name} got no answer when it asked for no more messages`);
}

function tcp(transport: { server: Server; tlsOptions?: unknown }): Broker {
  const { server } = transport;
  expectMethods(server, 'on', 'close');
  const sockets = new Set<Socket>();
  server.on(transport.tlsOptions ? 'secureConnection' : 'connection', (socket: Socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  // After `end()`, what the client had sent by then is still read.
  const dismiss = (calls: Calls, socket: Socket): Promise<void> =>
    calls.disconnect(socket, { socket, goodbye: () => socket.end(), drop: () => socket.destroy() });
  return {
    feed: 'pushed',
    peerOf: ([, context]) => (context as { getSocketRef?(): { socket?: Socket } } | undefined)?.getSocketRef?.().socket,
    stopTaking(calls) {
      // With `retryAttempts`, Nest would listen again.
      patch(transport, 'handleClose', noop);
      server.close(noop);
      return Promise.all([...sockets].map((socket) => dismiss(calls, socket)));
    },
  };
}

function grpc(transport: { grpcClient?: { tryShutdown(done: () => void): void; forceShutdown(): void } }): Broker {
  return {
    feed: 'pushed',
    isStream: ([, , call]) => typeof (call as { write?: unknown } | undefined)?.write === 'function',
    async stopTaking(calls) {
      const server = transport.grpcClient;
      if (!server) return;
      expectMethods(server, 'tryShutdown', 'forceShutdown');
      const ended = new Promise<void>((resolve) => server.tryShutdown(resolve));
      // A handler that is given the call itself returns at once, so only the server knows that it is open.
      if (await settlesInTime(calls, ended)) return;
      calls.warn(`${calls.name} still had a call or a silent client, which was dropped`);
      server.forceShutdown();
    },
  };
}

function redis(transport: {
  options?: { wildcards?: boolean };
  subClient?: Record<'unsubscribe' | 'punsubscribe', () => Promise<unknown>>;
}): Broker {
  const command = transport.options?.wildcards ? 'punsubscribe' : 'unsubscribe';
  expectMethods(transport, 'createRedisClient');
  return { feed: 'pushed', stopTaking: (calls) => agreed(calls, transport.subClient?.[command]()) };
}

function nats(transport: {
  subscriptions: { drain(): Promise<void> }[];
  natsClient?: { flush(): Promise<void> };
}): Broker {
  return {
    feed: 'pushed',
    async stopTaking(calls) {
      await agreed(calls, Promise.all(transport.subscriptions.map((subscription) => subscription.drain())));
      await settlesWithin(transport.natsClient?.flush(), transport.natsClient ? LIMITS.goodbye : 0);
    },
  };
}

function rabbitMq(transport: { channel?: object }): Broker {
  let cancel: (() => Promise<unknown>) | undefined;
  const channels = new WeakSet<object>();
  const followConsumer = (channel: { cancel(tag: string): Promise<unknown> }): void => {
    if (channels.has(channel)) return;
    channels.add(channel);
    patch(channel, 'consume', (proceed) => {
      const consuming = proceed() as Promise<{ consumerTag: string }>;
      cancel = async () => channel.cancel((await consuming).consumerTag);
      return consuming;
    });
  };
  const countReplies = (calls: Calls, channel: object | undefined): void => {
    if (!channel || channels.has(channel)) return;
    channels.add(channel);
    // Closing the channel would drop the replies that the broker has not confirmed.
    patch(channel, 'sendToQueue', (proceed) => calls.count('a reply to RabbitMQ', proceed()));
  };
  expectMethods(transport, 'setupChannel');
  return {
    feed: 'pulled',
    prepare(calls) {
      // It is called again after each reconnection.
      patch(transport, 'setupChannel', (proceed, [channel]) => {
        if (calls.closing.aborted) return undefined;
        followConsumer(channel as Parameters<typeof followConsumer>[0]);
        countReplies(calls, transport.channel);
        return proceed();
      });
    },
    stopTaking: (calls) => agreed(calls, cancel?.()),
  };
}

function kafka(transport: { consumer?: { stop(): Promise<void> } | null }): Broker {
  expectMethods(transport, 'getMessageHandler');
  // The consumer waits for the message that it is in, commits, and leaves its group. The producer stays for replies.
  return { feed: 'pulled', stopTaking: (calls) => agreed(calls, transport.consumer?.stop()) };
}

function mqtt(transport: { options?: { clean?: boolean } }): Broker {
  // To unsubscribe would make the broker keep nothing for a persistent session, so that is closed instead.
  if (transport.options?.clean === false) return { feed: 'pushed' };
  const topics: unknown[] = [];
  let client: { unsubscribe(topics: unknown[], done: (error?: unknown) => void): unknown } | undefined;
  patch(transport, 'bindEvents', (proceed, [given]) => {
    client = given as typeof client;
    const restore = patch(client, 'subscribe', (subscribe, [topic]) => {
      topics.push(topic);
      return subscribe();
    });
    proceed();
    restore();
  });
  const unsubscribe = (): Promise<unknown> | undefined =>
    topics.length > 0 ? new Promise((resolve) => client?.unsubscribe(topics, resolve)) : undefined;
  return { feed: 'pushed', stopTaking: (calls) => agreed(calls, unsubscribe()) };
}

const BROKERS: ReadonlyMap<string, (transport: never) => Broker> = new Map<string, (transport: never) => Broker>([
  ['ServerTCP', tcp],
  ['ServerGrpc', grpc],
  ['ServerRedis', redis],
  ['ServerNats', nats],
  ['ServerRMQ', rabbitMq],
  ['ServerKafka', kafka],
  ['ServerMqtt', mqtt],
]);

export const UNKNOWN_BROKER: Broker = { feed: 'pulled' };

/** A strategy of the app's own may extend one of Nest's. */
export function brokerOf(transport: object): Broker {
  for (let type: unknown = transport.constructor; typeof type === 'function'; type = Object.getPrototypeOf(type)) {
    const describe = BROKERS.get(type.name);
    if (describe) return describe(transport as never);
  }
  return UNKNOWN_BROKER;
}
