import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { privateSymbol, type Undo } from '../../common/patch/patch.js';
import type { CurrentOrigin, OutgoingCall } from './call.js';
import type { Connections } from './connections.js';

/** A request of undici, which is also behind `fetch`. */
interface UndiciRequest {
  readonly origin: unknown;
  readonly method: string;
  readonly upgrade?: unknown;
}

/**
 * A message on the diagnostics channels of Node and undici. Each channel sends `request` and at most one other field.
 */
interface Published {
  readonly request: ClientRequest & UndiciRequest;
  readonly socket: Socket;
  readonly response: { readonly headers: Record<string, unknown> | unknown[]; readonly complete?: boolean };
}

interface OutgoingRequest extends OutgoingCall {
  endedAt: number | undefined;
  isSubscription: boolean;
  /** The reply, once its headers have come. */
  response: Published['response'] | undefined;
  socket: Socket | null | undefined;
}

/** Follows the HTTP requests of `fetch`, undici, node:http and node:https, through their diagnostics channels. */
export class Requests {
  readonly #open: Map<object, OutgoingRequest> = new Map();
  readonly #currentOrigin: CurrentOrigin;
  readonly #connections: Connections;
  #lastEnded: OutgoingRequest | undefined;

  constructor(currentOrigin: CurrentOrigin, connections: Connections) {
    this.#currentOrigin = currentOrigin;
    this.#connections = connections;
  }

  /** The open requests, and the one that ended last. */
  get all(): OutgoingCall[] {
    this.#findUploads();
    const open = [...this.#open.values()].map((request) => ({
      ...request,
      hasReply: request.response !== undefined,
      endedAt: this.#endOf(request),
    }));
    return this.#lastEnded ? [...open, this.#lastEnded] : open;
  }

  watch(): Undo {
    const listeners: Record<string, (message: Published) => void> = {
      'http.client.request.start': ({ request }) => this.#beginInNode(request),
      'http.client.response.finish': (message) => this.#noteReply(message),
      'undici:request:create': ({ request }) => this.#beginInUndici(request),
      'undici:client:sendHeaders': (message) => this.#noteSocket(message),
      'undici:request:headers': (message) => this.#noteReply(message),
      'undici:request:trailers': ({ request }) => this.#end(request),
      'undici:request:error': ({ request }) => this.#end(request),
    };
    const subscriptions = Object.entries(listeners) as [string, (message: unknown) => void][];
    for (const [channel, listener] of subscriptions) subscribe(channel, listener);
    return () => subscriptions.forEach(([channel, listener]) => unsubscribe(channel, listener));
  }

  /** node:http publishes a request only at its `end()`, so an upload that is still being sent is found by its socket. */
  #findUploads(): void {
    for (const { socket, isOpen, since, origin } of this.#connections.all) {
      const request = (socket.deref() as { _httpMessage?: unknown } | undefined)?._httpMessage;
      if (isOpen && request && request instanceof ClientRequest) this.#beginInNode(request, { since, origin });
    }
  }

  #beginInNode(request: ClientRequest, began?: Pick<OutgoingCall, 'since' | 'origin'>): void {
    if (request.destroyed || this.#open.has(request)) return;
    const address = this.#connections.of(request.socket)?.address ?? request.host;
    this.#begin(request, address, began).socket = request.socket;
    request.once('close', () => this.#end(request));
  }

  #beginInUndici(request: UndiciRequest): void {
    // undici publishes no end for an upgrade or a CONNECT.
    if (request.upgrade || request.method === 'CONNECT') return;
    const origin = String(request.origin);
    this.#begin(request, origin.slice(origin.indexOf('//') + 2));
  }

  #begin(
    key: object,
    address: string,
    { since, origin } = { since: performance.now(), origin: this.#currentOrigin() },
  ): OutgoingRequest {
    const name = `a request to ${address}`;
    const request = {
      name,
      since,
      origin,
      endedAt: undefined,
      isSubscription: false,
      response: undefined,
      socket: undefined,
    };
    this.#open.set(key, request);
    return request;
  }

  #noteSocket({ request: key, socket }: Published): void {
    const request = this.#open.get(key);
    if (request) request.socket = socket;
  }

  #noteReply({ request: key, response }: Published): void {
    const request = this.#open.get(key);
    if (!request) return;
    request.response = response;
    request.isSubscription = key.method === 'GET' && contentTypeOf(response).startsWith('text/event-stream');
  }

  #end(key: object): void {
    const request = this.#open.get(key);
    if (!request) return;
    this.#open.delete(key);
    request.endedAt = performance.now();
    request.response = request.socket = undefined;
    this.#lastEnded = request;
  }

  /**
   * Returns when an open request effectively ended. A body that nobody reads never emits its end, so the time of the
   * last read is used.
   */
  #endOf({ response, socket, since }: OutgoingRequest): number | undefined {
    if (!response || !socket) return undefined;
    const isOver = response.complete === true || socket.destroyed || isBackedUp(socket);
    return isOver ? (this.#connections.of(socket)?.readAt ?? since) : undefined;
  }
}

/**
 * Whether the HTTP client has paused reading because the app is not consuming the body. undici pauses its parser, not
 * the socket.
 */
function isBackedUp(socket: Socket): boolean {
  const parser = privateSymbol(socket, 'parser');
  if (!parser) return socket.isPaused();
  return (Reflect.get(socket, parser) as { paused?: boolean } | null)?.paused === true;
}

/** undici publishes the headers as a flat list of names and values, and node:http as an object. */
function contentTypeOf({ headers }: Published['response']): string {
  if (!Array.isArray(headers)) return String(headers['content-type']);
  const at = headers.findIndex((item, index) => index % 2 === 0 && String(item).toLowerCase() === 'content-type');
  return at < 0 ? '' : String(headers[at + 1]);
}
