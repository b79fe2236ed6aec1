import type { EventEmitter } from 'node:events';
import { ServerResponse } from 'node:http';
import { type Server, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { hasMethods } from '../../../common/options/checks.js';
import { followListeners, followRegistered, intercept } from '../../../common/patch/emitters.js';
import { patch } from '../../../common/patch/patch.js';
import { isServer } from '../runtimes.js';
import { disconnectOf, peersOf, type Hub, type Peer } from './peers.js';
import type { SocketClients } from './socket-clients.js';

/** A `WebSocketServer` of ws, or a `Server` of socket.io. */
export type SocketServer =
  { handleUpgrade(...args: never[]): unknown } | { attach(...args: never[]): unknown; of(...args: never[]): unknown };

interface WsServer extends Hub {
  /** The HTTP server that ws was given or has created. There is none with `noServer`. */
  readonly _server?: unknown;
}

interface IoServer extends EventEmitter {
  readonly engine?: Hub;
  readonly httpServer?: unknown;
  readonly _nsps: Map<string, Namespace>;
}

interface Namespace extends EventEmitter {
  readonly sockets: Map<string, IoSocket>;
}

interface IoSocket extends EventEmitter {
  readonly conn: Peer;
  prependAny(listener: (event: string) => void): void;
}

interface Needs {
  readonly clients: SocketClients;
  /** Registers the underlying HTTP server for the drain. */
  readonly manage: (server: Server) => void;
}

/** Recognises ws and socket.io servers by their shape, so that neither package has to be loaded. */
export function isSocketServer(value: unknown): value is SocketServer {
  return isIoServer(value) || (hasMethods(value, ['on', 'handleUpgrade']) && !hasMethods(value, ['handleRequest']));
}

function isIoServer(value: unknown): value is IoServer {
  return hasMethods(value, ['attach', 'of', 'bind']) && (value as Partial<IoServer>)._nsps instanceof Map;
}

export function kindOf(server: SocketServer): string {
  return isIoServer(server) ? 'socket.io' : 'websocket';
}

/** Returns the underlying HTTP server of a ws or socket.io server, if it has one yet. */
export function httpServerOf(server: SocketServer): Server | undefined {
  const found = isIoServer(server) ? server.httpServer : (server as unknown as WsServer)._server;
  return isServer(found) ? found : undefined;
}

/** Adds the server's current and future clients to `needs.clients`. */
export function followSocketServer(server: SocketServer, needs: Needs): void {
  if (isIoServer(server)) followIo(server, needs);
  else followWs(server as unknown as WsServer, needs);
}

function addPeer(clients: SocketClients, peer: Peer): void {
  clients.addPeer(peer, () => disconnectOf(peer));
}

function followWs(server: WsServer, { clients }: Needs): void {
  const add = (peer: Peer): void => {
    addPeer(clients, peer);
    // Setters such as `onmessage` also go through these methods.
    const registry = { add: ['addEventListener'], remove: 'removeEventListener' };
    followRegistered(peer, registry, (result) => clients.count("a WebSocket's event listener", result, { peer }));
    intercept(peer, ([event]) => {
      if (event === 'message' || event === 'close')
        followListeners(peer, event, (result) => clients.count(`a WebSocket's ${event} listener`, result, { peer }));
      return false;
    });
  };
  peersOf(server).forEach(add);
  // With `noServer`, the app may never emit `connection`, so wrap `handleUpgrade` instead.
  patch(server, 'handleUpgrade', (proceed, [request, socket, head, done]) => {
    const upgraded = (peer: Peer, ...rest: unknown[]): unknown => {
      add(peer);
      return (done as (...args: unknown[]) => unknown)(peer, ...rest);
    };
    if (socket instanceof Duplex) clients.addSocket(socket as Socket);
    return proceed([request, socket, head, upgraded]);
  });
}

function followIo(io: IoServer, { clients, manage }: Needs): void {
  const attached = (): void => {
    if (isServer(io.httpServer)) manage(io.httpServer);
    if (io.engine) followEngine(io.engine, clients);
  };
  attached();
  // socket.io may be attached to its HTTP server later, or to more than one server.
  patch(io, 'bind', (proceed) => {
    const result = proceed();
    attached();
    return result;
  });
  for (const namespace of io._nsps.values()) followNamespace(namespace, clients);
  io.on('new_namespace', (namespace: Namespace) => followNamespace(namespace, clients));
}

/**
 * Tracks the clients of an engine.io server. The engine lists only this process's clients, whichever adapter socket.io
 * uses.
 */
function followEngine(engine: Hub, clients: SocketClients): void {
  for (const peer of peersOf(engine)) addPeer(clients, peer);
  engine.on('connection', (peer: Peer) => addPeer(clients, peer));
  patch(engine, 'handleUpgrade', (proceed, [, socket]) => {
    if (socket instanceof Duplex) clients.addSocket(socket as Socket);
    return proceed();
  });
  patch(engine, 'handleRequest', (proceed, [, reply]) => {
    // The engine never ends a poll whose client has left, and the drain would mistake that poll for a running handler.
    if (reply instanceof ServerResponse) reply.once('close', () => reply.headersSent || reply.destroy());
    return proceed();
  });
}

function followNamespace(namespace: Namespace, clients: SocketClients): void {
  const add = (socket: IoSocket): void => {
    const caller = { peer: socket.conn, client: socket };
    const counted = (name: string) => (result: unknown) => clients.count(name, result, caller);
    const count = (event: string): void => followListeners(socket, event, counted(`socket.io event ${event}`));
    socket.prependAny(count);
    followRegistered(socket, { add: ['onAny', 'prependAny'], remove: 'offAny' }, counted('a socket.io onAny listener'));
    followRegistered(socket, { add: ['use'] }, counted('a socket.io middleware'));
    patch(socket, 'emitReserved', (proceed, [event]) => {
      if (event === 'disconnecting') clients.left(caller);
      count(event as string);
      return proceed();
    });
  };
  namespace.sockets.forEach(add);
  namespace.prependListener('connect', add);
}
