import type { EventEmitter } from 'node:events';
import { Server } from 'node:net';
import type { Wrapper } from '../nest-app.js';
import { expectMethods, wrapMethod } from '../seams.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';
import { countReply } from './replies.js';

/** One client's connection: a WebSocket of ws, or the engine.io socket under a socket.io client's namespaces. */
interface Peer extends EventEmitter {
  close(code?: number): void;
  /** engine.io's own last step. Its `close` waits half a minute for a poll that cannot come. */
  onClose?(reason: string): void;
  terminate?(): void;
}

/** A ws server, or the engine of a socket.io server. */
interface Hub extends EventEmitter {
  readonly clients: Set<Peer> | Record<string, Peer>;
}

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
    Promise.all([...hubs].flatMap(peersOf).map((peer) => dismiss(calls, peer)));
  const calls: Calls = new Calls(runtime.host, {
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
    hub.on('connection', (peer: Peer) => calls.closing.aborted && void dismiss(calls, peer));
  };
  const connectAdapter = (adapter: object): void => {
    wrapMethod(adapter, 'bindClientConnect', (proceed, [made]) => {
      follow(made as Made, adapter);
      return proceed();
    });
    wrapMethod(adapter, 'bindMessageHandlers', (proceed, [client, handlers, ...rest]) => {
      const peer = (client as { conn?: object }).conn ?? (client as object);
      return proceed([client, (handlers as Handler[]).map((handler) => counted(calls, handler, peer)), ...rest]);
    });
  };

  const adapter = (config as { getIoAdapter(): object | null }).getIoAdapter();
  if (adapter) connectAdapter(adapter);
  // Nest makes its default adapter only when it meets the first gateway.
  wrapMethod(config, 'setIoAdapter', (proceed, [given]) => {
    if (given !== adapter) connectAdapter(given as object);
    return proceed();
  });
  for (const gateway of gateways) countConnectionHooks(calls, gateway);
}

function peersOf({ clients }: Hub): Peer[] {
  return clients instanceof Set ? [...clients] : Object.values(clients);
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
    wrapMethod(instance, key, (proceed) => calls.count(`${String(gateway.name)}.${key}`, proceed()));
  }
}

/** socket.io's own `disconnect()` would tell the client not to come back. */
function dismiss(calls: Calls, peer: Peer): Promise<void> {
  if (peer.terminate) return calls.dismiss(peer, { goodbye: () => peer.close(1001), drop: () => peer.terminate?.() });
  return calls.dismiss(peer, { goodbye: () => peer.close(), drop: () => peer.onClose?.('forced close') });
}
