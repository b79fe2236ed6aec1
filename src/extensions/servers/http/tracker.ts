import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { addressOf } from '../../../common/addresses.js';
import { deferred, noop, type Deferred } from '../../../common/async/promises.js';
import { realTimers } from '../../../common/async/real-timers.js';
import { nextTurn, wholeRound } from '../../../common/async/waits.js';
import type { Cut } from '../../../common/events.js';
import { LIMITS } from '../../../common/limits.js';
import { followListeners, interceptFirst, passOn, type Emitted } from '../../../common/patch/emitters.js';
import type { Undo } from '../../../common/patch/patch.js';
import type { Holder } from '../advice.js';
import { markManaged } from '../managed.js';
import { closeListener } from '../runtimes.js';
import type { Streams } from '../streams.js';
import { requestName, type Connection } from './connection.js';
import { Connections } from './connections.js';
import { followEventStream, type Exchange } from './event-streams.js';
import { followHandler, Handlers, type KeepHandler } from './handlers.js';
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
  readonly keep: KeepHandler;
  /** Decides when the drain ends event streams. Without it, the drain does not end them. */
  readonly streams?: Streams;
  /** How long an idle socket stays open in the drain. */
  readonly idleSocket?: number;
  /** Called when a request has been answered. */
  readonly finished?: () => void;
  /** Called when the server's owner has closed it, and nothing is left to drain. */
  readonly letGo?: () => void;
}

/** Tracks the connections, requests and handlers of one server, and drains them. */
export class Tracker {
  /** Removes the wrapper from the server's `emit`. */
  readonly unpatch: Undo;
  readonly #server: Server & Partial<Pick<HttpServer, 'closeIdleConnections' | 'closeAllConnections'>>;
  readonly #connections: Connections;
  readonly #handlers: Handlers;
  readonly #streams: Streams | undefined;
  readonly #sessions: Sessions;
  readonly #silentPeers: SilentPeers | undefined;
  readonly #drained: Deferred<void> = deferred();
  readonly #letGo: () => void;
  #address: string = '';
  #accepted: number = 0;
  #stage: 'open' | 'closing' | 'released' = 'open';
  /** Whether Node has emitted `close` during the drain, which means that the last connection has closed. */
  #empty: boolean = false;
  #closedByOthers: boolean = false;
  #sweep: NodeJS.Timeout | undefined;

  constructor(server: Server, { keep, streams, idleSocket = LIMITS.idleSocket, finished = noop, letGo = noop }: Needs) {
    this.#server = server;
    this.#letGo = letGo;
    this.#streams = streams;
    this.#handlers = new Handlers(keep, () => this.#check());
    this.#connections = new Connections({
      protocol: protocolOf(server),
      idleSocket,
      handlers: this.#handlers,
      finished,
      address: () => this.#keepAddress(),
      changed: () => this.#check(),
    });
    this.#sessions = new Sessions(this.#handlers, finished);
    this.#silentPeers = 'updateSettings' in server ? new SilentPeers(server) : undefined;
    markManaged(server);
    this.unpatch = interceptFirst(server, (emitted) => this.#observe(emitted));
  }

  /**
   * Accepts the connections in the kernel's queue, which closing the listener would reset. Node may accept only one per
   * turn of the event loop.
   */
  async acceptWaiting(): Promise<void> {
    for (let turn = 0; turn < LONGEST_ACCEPT_QUEUE && this.#server.listening; turn++) {
      const before = this.#accepted;
      await (turn === 0 ? wholeRound() : nextTurn());
      if (this.#accepted === before) return;
    }
  }

  /** Closes the listener, and resolves when nothing is open. */
  close(): Promise<void> {
    if (this.#stage !== 'open') return this.#drained.promise;
    this.#stage = 'closing';
    this.#closeListener();
    this.#connections.close();
    this.#sessions.close();
    this.#silentPeers?.drop();
    this.#followEventStreams();
    this.#sweep = setInterval(() => {
      this.#followEventStreams();
      // Only Node knows the connections that were made before the server was managed.
      if (this.#connections.size === 0) this.#server.closeIdleConnections?.();
    }, LIMITS.idleSocket);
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
    return [...this.#connections.open(), ...this.#sessions.open()];
  }

  exchanges(): Exchange[] {
    return [...this.#connections.exchanges(), ...this.#sessions.exchanges()];
  }

  holders(): Holder[] {
    const deserted = this.#handlers.deserted.pieces().map(({ name }): Holder => ({ kind: 'deserted', name }));
    return [...this.#connections.holders(), ...this.#sessions.holders(), ...deserted];
  }

  endRawConnections(): void {
    this.#connections.endRaw();
  }

  destroy(reason: Error): void {
    void this.close();
    this.#sessions.destroy();
    this.#connections.destroy();
    this.#server.closeAllConnections?.();
    this.#handlers.running.cut(reason);
    this.#drained.resolve();
  }

  /** Calls the server's own `close`, which stops its timers and emits the `close` event that the drain suppressed. */
  release(): void {
    if (this.#stage === 'released') return;
    this.#stage = 'released';
    clearInterval(this.#sweep);
    if (!this.#closedByOthers) this.#server.close(noop);
  }

  letGoIfUnused(): void {
    const isUnused = !this.#server.listening && this.#connections.size === 0 && this.#handlers.running.size === 0;
    if (isUnused && this.#stage === 'open') this.#letGo();
  }

  #followEventStreams(): void {
    if (!this.#streams) return;
    for (const exchange of this.exchanges()) followEventStream(exchange, this.#streams);
  }

  /** Caches and returns the address, because a server no longer knows it after closing. */
  #keepAddress(): string {
    this.#address ||= addressOf(this.#server);
    return this.#address;
  }

  #closeListener(): void {
    this.#keepAddress();
    closeListener(this.#server);
  }

  /** Returns true if the event must be delayed or hidden from the server's listeners. */
  #observe(emitted: Emitted): boolean {
    const first = emitted[1];
    switch (emitted[0]) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
        return this.#request(emitted);
      case 'connection':
        this.#accepted++;
        this.#connections.of(first as Socket);
        followListeners(this.#server, 'request', (handled, [, reply]) => followHandler(handled, reply as object));
        return false;
      case 'secureConnection':
        this.#connections.secure(first as TLSSocket);
        return false;
      case 'upgrade':
      case 'connect': {
        const request = first as IncomingMessage;
        if (request.httpVersionMajor > 1) return false;
        Object.assign(this.#connections.of(request.socket), {
          protocol: 'upgraded',
          name: `${requestName(request)} (upgraded)`,
        });
        return false;
      }
      case 'session':
        this.#sessions.add(first as Http2Session);
        return false;
      case 'stream':
        this.#sessions.begin(first as ServerHttp2Stream, emitted[2] as IncomingHttpHeaders);
        return false;
      case 'listening':
        this.#closedByOthers = false;
        if (this.#stage !== 'open') process.nextTick(() => this.#closeListener());
        return false;
      case 'close':
        if (this.#stage === 'open') this.#closedByOthers = true;
        this.letGoIfUnused();
        if (this.#stage !== 'closing') return false;
        // Suppress this event until `release`, because Fastify reacts by closing its second listener, which may still
        // be draining.
        this.#empty = true;
        this.#check();
        return true;
      default:
        return false;
    }
  }

  #request(emitted: Emitted): boolean {
    const request = emitted[1] as IncomingMessage;
    const reply = emitted[2] as ServerResponse;
    if (request.httpVersionMajor > 1 && 'stream' in reply) {
      this.#sessions.answeredBy(reply as unknown as Http2ServerResponse);
      return false;
    }
    const connection = this.#connections.of(request.socket);
    // A `checkContinue` listener may emit the same request again as a `request` event.
    if (connection.replies.at(-1) === reply) return false;
    if (this.#stage === 'open') {
      connection.begin(reply);
      return false;
    }
    if (connection.told) return true;
    connection.begin(reply);
    // Requests that were pipelined behind this one must be seen before its reply says `Connection: close`.
    realTimers.setImmediate(() => passOn(this.#server, emitted));
    return true;
  }

  #check(): void {
    if (this.#closedByOthers) this.letGoIfUnused();
    if (this.#empty && this.#connections.size === 0 && this.#handlers.running.size === 0) this.#drained.resolve();
  }
}

function protocolOf(server: Server): Connection['protocol'] {
  if (!('updateSettings' in server)) return 'closeIdleConnections' in server ? 'http1' : 'socket';
  // A secure HTTP/2 server's connections speak HTTP/1 until the handshake says otherwise.
  return 'addContext' in server ? 'http1' : 'http2';
}
