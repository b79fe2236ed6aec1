import { Server } from 'node:net';
import { expectMethods, patch } from '../../../common/patch/patch.js';
import { disconnectOf, peersOf, type Hub, type Peer } from '../../../servers/websockets/peers.js';
import type { Wrapper } from '../internals.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';
import { countReply } from './replies.js';

/** What an adapter makes: a ws server, a socket.io server, or a namespace, whose `server` is the latter. */
interface Made {
  readonly server?: Made;
  readonly engine?: Hub;
  readonly clients?: unknown;
  readonly httpServer?: unknown;
  readonly _server?: unknown;
}

interface Handler {
  readonly message: unknown;
  readonly callback: (...args: unknown[]) => unknown;
}

interface Given {
  /** Nest's `ApplicationConfig`, which holds the adapter. */
  readonly config: object;
  readonly gateways: readonly Wrapper[];
  /** Drains a server on a gateway's own port. */
  readonly serve: (server: Server) => void;
}

/** Drops each client of a gateway once its messages are answered, in the way that makes it reconnect. */
export function connectGateways({ runtime, overSockets }: Link, { config, gateways, serve }: Given): void {
  expectMethods(config, 'getIoAdapter', 'setIoAdapter');
  const hubs = new Set<Hub>();
  const dismissAll = (): Promise<unknown> =>
    Promise.all([...hubs].flatMap(peersOf).map((peer) => calls.disconnect(peer, disconnectOf(peer))));
  const calls: Calls = new Calls(runtime, {
    name: 'the clients of a gateway',
    feed: 'pushed',
    stopTaking: dismissAll,
  });
  overSockets.push(calls);

  const follow = (made: Made, adapter: { httpServersRegistry?: Map<unknown, unknown> }): void => {
    const root = made.server ?? made;
    const servers = [root.httpServer, root._server, ...(adapter.httpServersRegistry?.values() ?? [])];
    for (const server of servers) if (server instanceof Server) serve(server);
    const hub = root.engine ?? (made.clients instanceof Set ? (made as Hub) : undefined);
    if (!hub)
      return calls.warn(`The clients of ${adapter.constructor.name} cannot be listed, so only their sockets are ended`);
    if (hubs.has(hub)) return;
    hubs.add(hub);
    hub.on('connection', (peer: Peer) => calls.closing.aborted && void calls.disconnect(peer, disconnectOf(peer)));
  };
  const connectAdapter = (adapter: object): void => {
    patch(adapter, 'bindClientConnect', (proceed, [made]) => {
      follow(made as Made, adapter);
      return proceed();
    });
    patch(adapter, 'bindMessageHandlers', (proceed, [client, handlers, ...rest]) => {
      const peer = (client as { conn?: object }).conn ?? (client as object);
      return proceed([client, (handlers as Handler[]).map((handler) => counted(calls, handler, peer)), ...rest]);
    });
  };

  const adapter = (config as { getIoAdapter(): object | null }).getIoAdapter();
  if (adapter) connectAdapter(adapter);
  // Nest makes its default adapter only when it meets the first gateway.
  patch(config, 'setIoAdapter', (proceed, [given]) => {
    if (given !== adapter) connectAdapter(given as object);
    return proceed();
  });
  for (const gateway of gateways) countConnectionHooks(calls, gateway);
}

function counted(calls: Calls, handler: Handler, peer: object): Handler {
  const name = `gateway message ${String(handler.message)}`;
  const callback = (...args: unknown[]): unknown => {
    if (calls.refuses(name)) return undefined;
    return countReply(calls, handler.callback(...args), { name, peer, end: (subscriber) => subscriber.complete() });
  };
  return { ...handler, callback };
}

function countConnectionHooks(calls: Calls, gateway: Wrapper): void {
  const instance = gateway.instance as Record<string, unknown>;
  for (const key of ['handleConnection', 'handleDisconnect']) {
    if (typeof instance[key] !== 'function') continue;
    patch(instance, key, (proceed) => calls.count(`${String(gateway.name)}.${key}`, proceed()));
  }
}
