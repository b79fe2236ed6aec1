import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { tcpSocketOf } from '../../../common/addresses.js';
import type { Cut } from '../../../common/events.js';
import type { Holder } from '../advice.js';
import { Connection, requestName } from './connection.js';
import type { Exchange } from './event-streams.js';
import type { Handlers } from './handlers.js';

interface Needs {
  /** The protocol assumed for a new connection, until a handshake or an upgrade changes it. */
  readonly protocol: Connection['protocol'];
  readonly idleSocket: number;
  readonly handlers: Handlers;
  readonly finished: () => void;
  readonly address: () => string;
  /** Called when a connection has closed. */
  readonly changed: () => void;
}

/** The open connections of one server. */
export class Connections {
  /** Keyed by the TCP socket, also under TLS. */
  readonly #all: Map<Socket, Connection> = new Map();
  readonly #needs: Needs;
  #closing: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get size(): number {
    return this.#all.size;
  }

  /** Returns the socket's connection, and adds one if the socket is new. */
  of(socket: Socket): Connection {
    return this.#all.get(socket) ?? this.#all.get(tcpSocketOf(socket)) ?? this.#add(socket);
  }

  /** Switches a connection to its TLS socket after the handshake. */
  secure(socket: TLSSocket): void {
    const connection = this.of(socket);
    connection.socket = socket;
    socket.once('close', () => this.#desert(connection));
    if (this.#needs.protocol !== 'http1') return;
    if (socket.alpnProtocol === 'h2') connection.protocol = 'http2';
    else if (this.#closing) connection.close();
  }

  /** Ends each HTTP/1 connection after its last reply, including connections that are added later. */
  close(): void {
    this.#closing = true;
    for (const connection of this.#all.values()) if (connection.protocol === 'http1') connection.close();
  }

  /** Ends the upgraded and plain TCP connections, which are otherwise left to their owners. */
  endRaw(): void {
    for (const connection of this.#all.values()) if (connection.isRaw) connection.socket.end();
  }

  destroy(): void {
    for (const [socket, connection] of this.#all) {
      connection.replies.length = 0;
      connection.socket.destroy();
      socket.destroy();
    }
  }

  open(): Cut[] {
    return [...this.#all.values()].flatMap((connection) => connection.open());
  }

  exchanges(): Exchange[] {
    return [...this.#all.values()].flatMap((connection) => connection.exchanges());
  }

  holders(): Holder[] {
    return [...this.#all.values()].flatMap((connection) => connection.holders());
  }

  #add(socket: Socket): Connection {
    const { protocol, idleSocket, address, changed } = this.#needs;
    const key = tcpSocketOf(socket);
    const connection = new Connection(socket, protocol, idleSocket, this.#answered);
    if (key.destroyed) return connection;
    if (protocol === 'socket') connection.name = `a connection to ${address()}`;
    this.#all.set(key, connection);
    key.once('close', () => {
      connection.closed();
      this.#desert(connection);
      this.#all.delete(key);
      changed();
    });
    if (this.#closing && protocol === 'http1') connection.close();
    return connection;
  }

  readonly #answered = (reply: ServerResponse): void => {
    this.#needs.finished();
    this.#needs.handlers.answered(reply, nameOfReply);
  };

  /**
   * Tracks the handlers of a closed connection. It must run before the replies emit `close`, while a stream piped into
   * a reply can still be detected.
   */
  #desert(connection: Connection): void {
    for (const reply of connection.replies.splice(0)) this.#needs.handlers.clientLeft(requestName(reply.req), reply);
  }
}

function nameOfReply({ req }: ServerResponse): string {
  return requestName(req);
}
