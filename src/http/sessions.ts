import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { after } from '../common/async.js';
import type { Cut } from '../lifecycle/state/events.js';
import type { Abandoned } from './abandoned.js';
import { IDLE_GRACE, requestName } from './connection.js';

/** A server's HTTP/2 sessions and their streams. */
export class Sessions {
  readonly #sessions: Set<Http2Session> = new Set();
  readonly #streams: Map<ServerHttp2Stream, { name: string; reply?: Http2ServerResponse }> = new Map();
  readonly #abandoned: Abandoned;
  #closing: boolean = false;

  constructor(abandoned: Abandoned) {
    this.#abandoned = abandoned;
  }

  add(session: Http2Session): void {
    if (this.#sessions.has(session)) return;
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
    if (this.#closing) goAway(session);
  }

  begin(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    if (stream.session) this.add(stream.session);
    const entry: { name: string; reply?: Http2ServerResponse } = {
      name: requestName({ method: headers[':method'], url: headers[':path'] }),
    };
    this.#streams.set(stream, entry);
    stream.once('close', () => {
      if (!this.#streams.delete(stream) || stream.headersSent) return;
      if (entry.reply) this.#abandoned.add(entry.reply, ['end']);
      else this.#abandoned.add(stream, ['respond', 'end']);
    });
  }

  /** Notes that a stream is answered through the compatibility API. */
  answeredBy(reply: Http2ServerResponse): void {
    const entry = this.#streams.get(reply.stream);
    if (entry) entry.reply = reply;
  }

  close(): void {
    this.#closing = true;
    this.#sessions.forEach(goAway);
  }

  open(): Cut[] {
    return [...this.#streams.values()].map(({ name }) => ({ kind: 'request', name }));
  }

  destroy(): void {
    this.#streams.clear();
    for (const session of this.#sessions) session.destroy();
  }
}

/**
 * GOAWAY refuses the streams that are on the wire, so a PING's round trip lets those in first. The advance GOAWAY of
 * RFC 9113, section 6.8, would do better, but Node ignores new streams after any GOAWAY that it has sent.
 */
function goAway(session: Http2Session): void {
  if (session.closed || session.destroyed) return;
  const close = (): void => {
    cancel();
    if (!session.destroyed) session.close();
  };
  const cancel = after(IDLE_GRACE, close);
  session.once('close', cancel);
  if (!session.connecting) session.ping(() => setImmediate(close));
}
