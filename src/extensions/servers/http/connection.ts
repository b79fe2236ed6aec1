import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { pathOf } from '../../../common/addresses.js';
import { shortened } from '../../../common/text.js';
import { noop } from '../../../common/async/promises.js';
import { realTimers } from '../../../common/async/real-timers.js';
import type { Cut } from '../../../common/events.js';
import { LIMITS } from '../../../common/limits.js';
import { patch } from '../../../common/patch/patch.js';
import { requestHolder, type Holder } from '../advice.js';
import { SocketClients } from '../websockets/socket-clients.js';
import { isTracked, type Exchange } from './event-streams.js';

/** One client's socket, and its pending HTTP/1 replies. */
export class Connection {
  /** The socket that carries the protocol. After a TLS handshake, this is the TLS socket. */
  socket: Socket;
  /** `socket` means plain TCP. Only the code that owns an `upgraded` or `socket` connection knows when it is finished. */
  protocol: 'http1' | 'http2' | 'upgraded' | 'socket';
  /** The name of an `upgraded` or `socket` connection in reports. */
  name: string = 'connection';
  readonly replies: ServerResponse[] = [];
  /** When the connection last went from idle to busy, as a `performance.now()` time. */
  busySince: number = 0;
  readonly #idleGrace: number;
  readonly #answered: (reply: ServerResponse) => void;
  #closing: boolean = false;
  /** Whether a reply has said `Connection: close`. HTTP forbids processing any further request on the connection. */
  told: boolean = false;
  /** The socket's `bytesRead` when the connection was last idle. A higher count means that a request is arriving. */
  #idleAt: number = 0;
  /** A request that was answered early, as with a 413, and whose body is still to come. */
  #unread: IncomingMessage | undefined;
  #cancelGrace: () => void = noop;

  constructor(
    socket: Socket,
    protocol: Connection['protocol'],
    idleGrace: number,
    answered: (reply: ServerResponse) => void,
  ) {
    this.#idleGrace = idleGrace;
    this.#answered = answered;
    this.socket = socket;
    this.protocol = protocol;
  }

  begin(reply: ServerResponse): void {
    this.#unread = undefined;
    if (this.replies.length === 0) this.busySince = performance.now();
    this.replies.push(reply);
    reply.on('finish', this.#finished);
    if (this.#closing) this.close();
  }

  get isRaw(): boolean {
    return this.protocol === 'upgraded' || this.protocol === 'socket';
  }

  /** Ends the connection after its last reply, or after a grace period if it is idle. */
  close(): void {
    this.#closing = true;
    this.#cancelGrace();
    const last = this.replies.at(-1);
    if (last) {
      this.#closeAfter(last);
    } else if (this.#unread) {
      this.#unread.resume();
      this.#afterGrace(LIMITS.unreadUpload, () => this.socket.destroy());
    } else {
      this.#afterGrace(this.#idleGrace, () => this.#closeIfIdle());
    }
  }

  closed(): void {
    this.#cancelGrace();
  }

  open(): Cut[] {
    if (this.isRaw) return [{ kind: 'connection', name: this.name }];
    if (this.protocol === 'http2') return [];
    if (this.replies.length > 0) return this.replies.map(({ req }) => ({ kind: 'request', name: requestName(req) }));
    return this.#isArriving ? [{ kind: 'connection', name: 'a request that was still arriving' }] : [];
  }

  exchanges(): Exchange[] {
    return this.replies.map((reply) => ({
      name: requestName(reply.req),
      method: reply.req.method,
      since: this.busySince,
      reply,
    }));
  }

  holders(): Holder[] {
    const { protocol, name } = this;
    if (protocol === 'upgraded' || protocol === 'socket')
      return SocketClients.of(this.socket) ? [] : [{ kind: protocol, name }];
    if (this.#isArriving)
      return [{ kind: 'arriving', name: `a half-sent request from ${String(this.socket.remoteAddress)}` }];
    return this.replies
      .filter((reply) => !isTracked(reply))
      .map(({ req, headersSent }) => requestHolder(requestName(req), headersSent));
  }

  #afterGrace(ms: number, act: () => void): void {
    // Timers run before reads, so after a blocked event loop a request may be waiting unread.
    const grace = realTimers.setTimeout(() => realTimers.setImmediate(act), ms);
    this.#cancelGrace = () => realTimers.clearTimeout(grace);
  }

  #closeAfter(last: ServerResponse): void {
    if (last.headersSent) return;
    // More requests may be pipelined behind this one, so check that the reply is still the last when its headers are written.
    patch(last, 'writeHead', (proceed, args) => {
      if (this.replies.at(-1) !== last) return proceed();
      this.told = true;
      this.#linger(last.req);
      last.shouldKeepAlive = false;
      if (last.hasHeader('connection')) last.setHeader('Connection', 'close');
      return proceed(args.map(withClose));
    });
  }

  /** Delays Node's close of the socket until the upload is read. Unread data would cause a reset, which may lose the reply. */
  #linger(request: IncomingMessage): void {
    patch(this.socket, 'destroySoon', (proceed) => {
      if (request.complete) proceed();
      else request.once('end', () => proceed());
    });
  }

  get #isArriving(): boolean {
    return this.protocol === 'http1' && this.replies.length === 0 && this.#receiving && !this.#unread;
  }

  get #receiving(): boolean {
    const unanswered = this.socket.bytesRead - this.#idleAt;
    // Some clients send a blank line after a request (RFC 9112, section 2.2). That line does not start a new request.
    return unanswered > 0 && !(unanswered === 2 && this.#idleAt > 0);
  }

  #closeIfIdle(): void {
    if (this.protocol === 'http1' && this.replies.length === 0 && !this.#receiving) this.socket.destroy();
  }

  /**
   * Handles a reply's `finish` event. Replies on one socket finish in order, so the finished reply is the first in the
   * list.
   */
  readonly #finished = (): void => {
    // Prefer `pop`: after a `shift` that empties the array, V8 allocates new storage for the next request.
    const reply = this.replies.length === 1 ? this.replies.pop() : this.replies.shift();
    if (reply) this.#answered(reply);
    const request = reply?.req;
    if (request?.complete !== false) return this.#rest();
    this.#unread = request;
    request.once('end', this.#rest);
    if (this.#closing) this.close();
  };

  readonly #rest = (): void => {
    this.#unread = undefined;
    if (this.replies.length > 0) return;
    this.#idleAt = this.socket.bytesRead;
    if (this.#closing) this.close();
  };
}

/** Overrides a `Connection: keep-alive` in the headers passed to `writeHead`. A proxy may have copied it from upstream. */
function withClose(headers: unknown): unknown {
  const value = (name: unknown, given: unknown): unknown =>
    String(name).toLowerCase() === 'connection' ? 'close' : given;
  if (Array.isArray(headers))
    return headers.map((item, index) => (index % 2 === 1 ? value(headers[index - 1], item) : item) as unknown);
  if (typeof headers !== 'object' || headers === null) return headers;
  return Object.fromEntries(Object.entries(headers).map(([name, given]) => [name, value(name, given)]));
}

/** Express rewrites `url` inside a router, and keeps the requested URL in `originalUrl`. */
export function requestName({
  method,
  url,
  originalUrl,
}: {
  method?: string;
  url?: string;
  originalUrl?: string;
}): string {
  return `${method ?? ''} ${shortened(pathOf(originalUrl ?? url))}`;
}
