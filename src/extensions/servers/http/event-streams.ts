import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, ServerHttp2Stream } from 'node:http2';
import { patch } from '../../../common/patch/patch.js';
import type { Streams } from '../streams.js';

/** A request that is being answered. */
export interface Exchange {
  readonly name: string;
  readonly method: string | undefined;
  /** On the clock of `performance.now()`. */
  readonly since: number;
  readonly reply: ServerResponse | ServerHttp2Stream;
  /** What the handler of an HTTP/2 stream has, if it uses the compatibility API. */
  response?: Http2ServerResponse;
}

const tracked: WeakSet<object> = new WeakSet();

/** Whether the drain will end it, so that its owner need not. */
export function isTracked(reply: object): boolean {
  return tracked.has(reply);
}

/** Has the drain end the reply in its time, if it is an event stream. Only the client of a GET comes back. */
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
    // Its writer hears of the end only when the reply has closed.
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
  // Node keeps the headers that were given to `writeHead` only as the text that it has sent.
  return isEventStreamHeader((reply as { _header?: string | null })._header ?? '');
}

function isEventStreamHeader(text: string): boolean {
  return /^content-type: *text\/event-stream/im.test(text);
}
