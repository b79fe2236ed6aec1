import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { after, unrefTimer } from '../../../common/async/timers.js';
import type { Cut } from '../../../common/events.js';
import { LIMITS } from '../../../common/limits.js';
import { requestHolder, type Holder } from '../advice.js';
import { requestName } from './connection.js';
import type { Exchange } from './event-streams.js';
import type { Handlers } from './handlers.js';

/** A server's HTTP/2 sessions and their streams. */
export class Sessions {
  readonly #sessions: Set<Http2Session> = new Set();
  readonly #streams: Map<ServerHttp2Stream, Exchange> = new Map();
  readonly #handlers: Handlers;
  readonly #finished: () => void;
  #closing: boolean = false;

  constructor(handlers: Handlers, finished: () => void) {
    this.#handlers = handlers;
    this.#finished = finished;
  }

  add(session: Http2Session): void {
    if (this.#sessions.has(session)) return;
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
    if (this.#closing) goAway(session);
  }

  begin(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    if (stream.session) this.add(stream.session);
    const method = headers[':method'];
    const name = requestName({ method, url: headers[':path'] });
    const entry: Exchange = { name, method, since: performance.now(), reply: stream };
    this.#streams.set(stream, entry);
    if (this.#closing) closeAfterReply(stream);
    stream.once('close', () => {
      if (!this.#streams.delete(stream)) return;
      const reply = entry.response ?? stream;
      this.#finished();
      if (reply.headersSent && !stream.aborted) this.#handlers.answered(reply, () => name);
      else this.#handlers.clientLeft(name, reply);
    });
  }

  /** Notes that a stream is answered through the compatibility API. */
  answeredBy(reply: Http2ServerResponse): void {
    const entry = this.#streams.get(reply.stream);
    if (entry) entry.response = reply;
  }

  close(): void {
    this.#closing = true;
    this.#sessions.forEach(goAway);
    for (const stream of this.#streams.keys()) closeAfterReply(stream);
  }

  open(): Cut[] {
    return [...this.#streams.values()].map(({ name }) => ({ kind: 'request', name }));
  }

  exchanges(): Exchange[] {
    return [...this.#streams.values()];
  }

  holders(): Holder[] {
    return [...this.#streams].map(([{ headersSent }, { name }]) => requestHolder(name, headersSent));
  }

  destroy(): void {
    this.#streams.clear();
    for (const session of this.#sessions) session.destroy();
  }
}

/** Closes a stream shortly after its reply. After an early reply, it would otherwise stay open for the rest of the request. */
function closeAfterReply(stream: ServerHttp2Stream): void {
  const closeSoon = (): void => {
    const cancel = unrefTimer(LIMITS.unreadUpload, () => stream.state.localClose && stream.close());
    stream.once('close', cancel);
  };
  if (stream.writableFinished) closeSoon();
  else stream.once('finish', closeSoon);
}

/**
 * GOAWAY refuses streams that are still in transit, so wait for a PING's round trip to let them arrive. `session.goaway()` can
 * send the advance GOAWAY of RFC 9113, section 6.8, but Node then ignores the streams that this frame promises to serve.
 */
function goAway(session: Http2Session): void {
  if (session.closed || session.destroyed) return;
  const close = (): void => {
    cancel();
    if (!session.destroyed) session.close();
  };
  const cancel = after(LIMITS.idleSocket, close);
  session.once('close', cancel);
  if (!session.connecting) session.ping(() => setImmediate(close));
}
