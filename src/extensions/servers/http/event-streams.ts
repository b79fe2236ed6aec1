import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, ServerHttp2Stream } from 'node:http2';
import { patch } from '../../../common/patch/patch.js';
import type { Streams } from '../streams.js';

/** An in-flight request and its reply. */
export interface Exchange {
  readonly name: string;
  readonly method: string | undefined;
  /** When the request began, as a `performance.now()` time. For HTTP/1, when its connection became busy. */
  readonly since: number;
  readonly reply: ServerResponse | ServerHttp2Stream;
  /** The response object of an HTTP/2 stream, if its handler uses Node's compatibility API. */
  response?: Http2ServerResponse;
}

const tracked: WeakSet<object> = new WeakSet();

/** Whether the reply is an event stream that the drain will end, so that the app does not have to. */
export function isTracked(reply: object): boolean {
  return tracked.has(reply);
}

/**
 * Registers a server-sent event stream, so that the drain ends it. Only GET requests qualify, as other clients do not
 * reconnect.
 */
export function followEventStream({ name, method, since, reply }: Exchange, streams: Streams): void {
  if (method !== 'GET' || reply.writableEnded || tracked.has(reply) || !isEventStream(reply)) return;
  tracked.add(reply);
  let wasEnded = false;
  const end = (): void => {
    reply.end();
    wasEnded = true;
  };
  const stream = streams.follow({ name, since, end, endsAtOnce: streams.endsEventStreamsAtOnce });
  patch(reply, 'write', (proceed) => {
    stream.sent();
    // The handler learns that the stream has ended only when the reply closes, so drop its writes until then.
    return !wasEnded && proceed();
  });
  patch(reply, 'end', (proceed, [last]) => {
    if (last && typeof last !== 'function') stream.sent();
    stream.done();
    return wasEnded ? reply : proceed();
  });
  reply.once('close', stream.done);
}

function isEventStream(reply: Exchange['reply']): boolean {
  if ('session' in reply) {
    const headers = Object.entries(reply.headersSent ? reply.sentHeaders : {});
    return headers.some(([name, value]) => isEventStreamHeader(`${name}: ${String(value)}`));
  }
  // Node keeps the headers passed to `writeHead` only in the raw header text.
  return isEventStreamHeader((reply as { _header?: string | null })._header ?? '');
}

function isEventStreamHeader(text: string): boolean {
  return /^content-type: *text\/event-stream/im.test(text);
}
