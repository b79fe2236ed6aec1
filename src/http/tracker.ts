import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { Server, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { deferred, nextTurn, noop, realTimers, type Deferred } from '../common/async.js';
import { followListeners, interceptFirst, type Emit } from '../common/intercept.js';
import type { Cut } from '../lifecycle/state/events.js';
import { Abandoned, noteHandling } from './abandoned.js';
import { addressOf } from './address.js';
import type { Holder } from './advice.js';
import { Connection, IDLE_GRACE, requestName, tcpSocketOf } from './connection.js';
import { markManaged } from './managed.js';
import { Sessions } from './sessions.js';
import { SilentPeers } from './silent-peers.js';

/** Node's default backlog, plus one. */
const LONGEST_ACCEPT_QUEUE: number = 512;

export interface ServerSnapshot {
  readonly address: string;
  readonly listening: boolean;
  readonly connections: number;
}

interface Needs {
  readonly drainTimeout: number;
  /** The server has been closed by its owner, and has nothing left to drain. */
  readonly letGo?: () => void;
  /** The drain is about to stop waiting for the handler of a client that has left. */
  readonly beforeGivingUp?: () => void;
}

/** Follows everything that is open on one server, and drains it. */
export class Tracker {
  readonly #server: Server & Partial<Pick<HttpServer, 'closeIdleConnections' | 'closeAllConnections'>>;
  readonly #protocol: Connection['protocol'];
  /** Keyed by the TCP socket, also under TLS. */
  readonly #connections: Map<Socket, Connection> = new Map();
  readonly #abandoned: Abandoned;
  readonly #sessions: Sessions;
  readonly #silentPeers: SilentPeers | undefined;
  readonly #drained: Deferred<void> = deferred();
  readonly #letGo: () => void;
  #address: string = '';
  #accepted: number = 0;
  #stage: 'open' | 'closing' | 'released' = 'open';
  /** Whether Node has counted the last connection out. */
  #empty: boolean = false;
  #closedByOthers: boolean = false;
  #sweep: NodeJS.Timeout | undefined;

  constructor(server: Server, { drainTimeout, letGo = noop, beforeGivingUp = noop }: Needs) {
    this.#server = server;
    this.#letGo = letGo;
    this.#protocol = protocolOf(server);
    this.#abandoned = new Abandoned({ limit: drainTimeout, beforeGivingUp, changed: () => this.#check() });
    this.#sessions = new Sessions(this.#abandoned);
    this.#silentPeers = 'updateSettings' in server ? new SilentPeers(server) : undefined;
    markManaged(server);
    interceptFirst(
      server,
      (emit) =>
        (event, ...args) =>
          this.#observe(emit, event, args) || emit(event, ...args),
    );
  }

  /** Closing a listener resets the connections that wait to be accepted, and Node may accept only one per turn. */
  async acceptWaiting(): Promise<void> {
    for (let turn = 0; turn < LONGEST_ACCEPT_QUEUE && this.#server.listening; turn++) {
      const before = this.#accepted;
      await nextTurn();
      if (turn === 0) await nextTurn();
      if (this.#accepted === before) return;
    }
  }

  /** Closes the listener, and resolves when nothing is open. */
  close(): Promise<void> {
    if (this.#stage !== 'open') return this.#drained.promise;
    this.#stage = 'closing';
    this.#closeListener();
    this.#connections.forEach((connection) => connection.protocol === 'http1' && connection.close());
    this.#sessions.close();
    this.#silentPeers?.drop();
    // Only Node knows the connections that were made before the server was managed.
    this.#sweep = setInterval(() => this.#connections.size === 0 && this.#server.closeIdleConnections?.(), IDLE_GRACE);
    return this.#drained.promise;
  }

  describe(): ServerSnapshot {
    const { listening } = this.#server;
    return {
      address: listening ? addressOf(this.#server) : this.#address,
      listening,
      connections: this.#connections.size,
    };
  }

  open(): Cut[] {
    if (this.#stage === 'closing' && !this.#empty && this.#connections.size === 0) {
      return [{ kind: 'connection', name: `a connection made before ${this.#address} was managed` }];
    }
    return [...[...this.#connections.values()].flatMap((connection) => connection.open()), ...this.#sessions.open()];
  }

  holders(): Holder[] {
    const deserted = this.#abandoned.names.map((name): Holder => ({ kind: 'deserted', name }));
    const ofConnections = [...this.#connections.values()].flatMap((connection) => connection.holders());
    return [...ofConnections, ...this.#sessions.holders(), ...deserted];
  }

  /** Ends the upgraded and plain TCP connections, which are otherwise left to their owners. */
  endRawConnections(): void {
    for (const connection of this.#connections.values()) if (connection.isRaw) connection.socket.end();
  }

  destroy(): void {
    void this.close();
    this.#sessions.destroy();
    for (const [socket, connection] of this.#connections) {
      connection.replies.length = 0;
      connection.socket.destroy();
      socket.destroy();
    }
    this.#server.closeAllConnections?.();
    this.#abandoned.clear();
    this.#drained.resolve();
  }

  /** Lets the server's own `close` run, which stops its timers and emits the `close` event that was held back. */
  release(): void {
    if (this.#stage === 'released') return;
    this.#stage = 'released';
    clearInterval(this.#sweep);
    if (!this.#closedByOthers) this.#server.close(noop);
  }

  letGoIfUnused(): void {
    const isUnused = !this.#server.listening && this.#connections.size === 0 && this.#abandoned.size === 0;
    if (isUnused && this.#stage === 'open') this.#letGo();
  }

  #closeListener(): void {
    this.#address ||= addressOf(this.#server);
    // http.Server#close would also drop idle sockets, and those that still have bytes to flush.
    Server.prototype.close.call(this.#server);
  }

  /** Returns true if the event is not to reach the server's listeners now. */
  #observe(emit: Emit, event: string | symbol, args: unknown[]): boolean {
    switch (event) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
        return this.#request(emit, event, args[0] as IncomingMessage, args[1] as ServerResponse);
      case 'connection':
        this.#accepted++;
        this.#connectionOf(args[0] as Socket);
        followListeners(this.#server, 'request', followHandler);
        return false;
      case 'secureConnection': {
        const connection = this.#connectionOf(args[0] as Socket);
        connection.socket = args[0] as Socket;
        connection.socket.once('close', () => this.#desert(connection));
        if (this.#protocol === 'http1' && (args[0] as TLSSocket).alpnProtocol === 'h2') connection.protocol = 'http2';
        else if (this.#stage !== 'open' && this.#protocol === 'http1') connection.close();
        return false;
      }
      case 'upgrade':
      case 'connect': {
        const request = args[0] as IncomingMessage;
        if (request.httpVersionMajor > 1) return false;
        Object.assign(this.#connectionOf(request.socket), {
          protocol: 'upgraded',
          name: `${requestName(request)} (upgraded)`,
        });
        return false;
      }
      case 'session':
        this.#sessions.add(args[0] as Http2Session);
        return false;
      case 'stream':
        this.#sessions.begin(args[0] as ServerHttp2Stream, args[1] as IncomingHttpHeaders);
        return false;
      case 'listening':
        this.#closedByOthers = false;
        if (this.#stage !== 'open') process.nextTick(() => this.#closeListener());
        return false;
      case 'close':
        if (this.#stage === 'open') this.#closedByOthers = true;
        this.letGoIfUnused();
        if (this.#stage !== 'closing') return false;
        // Fastify answers this event by closing its second listener, which may still be draining.
        this.#empty = true;
        this.#check();
        return true;
      default:
        return false;
    }
  }

  #request(emit: Emit, event: string, request: IncomingMessage, reply: ServerResponse): boolean {
    if (request.httpVersionMajor > 1 && 'stream' in reply) {
      this.#sessions.answeredBy(reply as unknown as Http2ServerResponse);
      return false;
    }
    const connection = this.#connectionOf(request.socket);
    // A `checkContinue` listener may hand the same request on.
    if (connection.replies.at(-1) === reply) return false;
    if (this.#stage === 'open') {
      connection.begin(reply);
      return false;
    }
    if (connection.told) return true;
    connection.begin(reply);
    // Requests that were pipelined behind this one must be seen before its reply says `Connection: close`.
    realTimers.setImmediate(() => emit(event, request, reply));
    return true;
  }

  #connectionOf(socket: Socket): Connection {
    const key = tcpSocketOf(socket);
    const known = this.#connections.get(key);
    if (known) return known;
    const connection = new Connection(socket, this.#protocol);
    if (key.destroyed) return connection;
    if (this.#protocol === 'socket') {
      this.#address ||= addressOf(this.#server);
      connection.name = `a connection to ${this.#address}`;
    }
    this.#connections.set(key, connection);
    key.once('close', () => {
      connection.closed();
      this.#desert(connection);
      this.#connections.delete(key);
      this.#check();
    });
    if (this.#stage !== 'open' && this.#protocol === 'http1') connection.close();
    return connection;
  }

  /** Comes before the replies hear of the close, while it can still be seen what was streaming into them. */
  #desert(connection: Connection): void {
    for (const reply of connection.replies.splice(0)) this.#abandoned.add(requestName(reply.req), reply);
  }

  #check(): void {
    if (this.#closedByOthers) this.letGoIfUnused();
    if (this.#empty && this.#connections.size === 0 && this.#abandoned.size === 0) this.#drained.resolve();
  }
}

function followHandler(handled: PromiseLike<unknown>, [, reply]: unknown[]): unknown {
  noteHandling(reply as object, handled);
  return handled;
}

function protocolOf(server: Server): Connection['protocol'] {
  if (!('updateSettings' in server)) return 'closeIdleConnections' in server ? 'http1' : 'socket';
  // A secure HTTP/2 server's connections speak HTTP/1 until the handshake says otherwise.
  return 'addContext' in server ? 'http1' : 'http2';
}
