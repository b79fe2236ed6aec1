import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { realTimers } from '../../common/async/real-timers.js';
import { onAbort } from '../../common/async/signals.js';
import { unrefTimer } from '../../common/async/timers.js';
import type { Failure } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import type { Undo } from '../../common/patch/patch.js';
import type { OpenScope } from '../../extensions/scopes/open-scope.js';
import type { Scopes } from '../../extensions/scopes/scopes.js';
import { requestName } from '../../extensions/servers/http/connection.js';
import { isStreaming, whenHandlerIsDone } from '../../extensions/servers/http/handlers.js';

const SCOPE_END: unique symbol = Symbol('tidewell.scopeEnd');

/** The apps that have already logged the warning about a scope that ended while its handler was still running. */
const warned: WeakSet<Scopes> = new WeakSet();

type End = (...args: unknown[]) => unknown;
type Reply = ServerResponse & { [SCOPE_END]?: ScopeEnd };

/**
 * Decides when a request's scope ends. The scope lasts while the server is working on the request, and does not wait
 * for the client: it ends once the handler has written its whole reply, however slowly the client reads.
 */
export class ScopeEnd {
  readonly #scopes: Scopes;
  readonly #scope: OpenScope;
  readonly #request: IncomingMessage;
  readonly #reply: Reply;
  /** The `ScopeEnd` of an earlier `requestScope` middleware on the same request. */
  readonly #outer: ScopeEnd | undefined;
  readonly #undo: Undo[] = [];
  #end: End;
  #hasReplied: boolean = false;
  #hasClosed: boolean = false;
  #isPolling: boolean = false;
  #blockedSince: number | undefined;

  /**
   * An accessor for `reply.end` that also watches replacements. Middleware such as compression() replaces `end`, and
   * calls the real one only as the client reads.
   */
  static readonly #END: PropertyDescriptor & ThisType<Required<Reply>> = {
    configurable: true,
    get(): End {
      return this[SCOPE_END].#end;
    },
    set(end: End): void {
      this[SCOPE_END].#end = watched(end);
    },
  };

  static follow(scopes: Scopes, scope: OpenScope, request: IncomingMessage, reply: Reply): void {
    const end = new ScopeEnd(scopes, scope, request, reply);
    reply[SCOPE_END] = end;
    Object.defineProperty(reply, 'end', ScopeEnd.#END);
    if (streamOf(reply).destroyed) return end.#closed();
    reply.on('close', () => end.#closed());
    // Before Node 24, a response queued behind a pipelined one gets no `close` event when the socket closes.
    if (!reply.socket) end.#poll();
  }

  /** Records that the handler has written its whole reply, although middleware may still be processing it. */
  static replied(reply: Reply): void {
    for (let end = reply[SCOPE_END]; end; end = end.#outer) end.#replied();
  }

  private constructor(scopes: Scopes, scope: OpenScope, request: IncomingMessage, reply: Reply) {
    this.#scopes = scopes;
    this.#scope = scope;
    this.#request = request;
    this.#reply = reply;
    this.#outer = reply[SCOPE_END];
    this.#end = watched(Reflect.get(reply, 'end') as End);
  }

  #replied(): void {
    if (this.#hasReplied) return;
    this.#hasReplied = true;
    // If the client is reading, the response normally closes before this runs.
    realTimers.setImmediate(() => this.#review());
  }

  #review(): void {
    if (this.#hasClosed || this.#scope.state !== 'open') return;
    if (this.#request.socket?.destroyed) return this.#closed();
    const { finished, socket } = this.#reply;
    const isBlocked = streamOf(this.#reply).writableNeedDrain;
    // A scope with no hooks has nothing to release, so keep it open for listeners of the response's end.
    if (this.#hasReplied && (finished || isBlocked) && this.#scope.hasHooks) return this.#finish(true);
    this.#blockedSince = isBlocked && !socket ? (this.#blockedSince ?? performance.now()) : undefined;
    const blockedFor = performance.now() - (this.#blockedSince ?? Infinity);
    if (!this.#hasReplied && blockedFor > this.#writeOffAfter) return this.#giveUp();
    if (this.#hasReplied || !socket) this.#poll();
  }

  #poll(): void {
    if (this.#isPolling) return;
    this.#isPolling = true;
    const look = (): void => {
      this.#isPolling = false;
      this.#review();
    };
    realTimers.setTimeout(look, LIMITS.socketPoll).unref();
  }

  get #writeOffAfter(): number {
    return this.#scopes.app.settings.writeOffAfter;
  }

  /**
   * Ends a streamed reply that is stuck behind an unread pipelined one. Destroying it keeps the client from seeing a
   * success later.
   */
  #giveUp(): void {
    this.#reply.destroy();
    this.#finish(false);
  }

  #closed(): void {
    if (this.#hasClosed) return;
    this.#hasClosed = true;
    const reply = this.#reply;
    // Use `finished`, as over HTTP/2 `writableEnded` is also true after a disconnect. The delay lets other `close`
    // listeners run first.
    if (reply.finished) process.nextTick(() => this.#finish(true));
    else if (isUpgrade(this.#request)) realTimers.setImmediate(() => this.#finish(reply.socket?.bytesWritten !== 0));
    else if (isStreaming(reply) || wasDestroyedByServer(this.#request, reply))
      process.nextTick(() => this.#finish(this.#hasReplied));
    else this.#waitForHandler();
  }

  /**
   * Waits for a handler whose client has disconnected. The wait is limited, as a streaming handler may never end its
   * reply.
   */
  #waitForHandler(): void {
    const { status } = this.#scopes.app;
    const reply = this.#reply;
    const finishAfter = (ms: number): void => void this.#undo.push(unrefTimer(ms, () => this.#writeOff()));
    finishAfter(this.#writeOffAfter);
    if (reply.headersSent) this.#undo.push(onAbort(status.draining, () => finishAfter(LIMITS.departedScope)));
    // The callback runs just before the call that ends the reply, so defer until that call has returned.
    whenHandlerIsDone(reply, (method) => queueMicrotask(() => this.#finish(method === 'end' || this.#hasReplied)));
  }

  #writeOff(): void {
    const { events } = this.#scopes.app;
    // Do not warn of a begun stream, which often just stops when its client leaves, or of a scope with nothing to
    // release.
    const mayBeInUse = !this.#reply.headersSent && this.#scope.hasHooks;
    if (mayBeInUse && !warned.has(this.#scopes)) {
      warned.add(this.#scopes);
      events.warn(
        `The handler of ${requestName(this.#request)} had not replied ${formatMs(this.#writeOffAfter)} after its client left, so its scope was ended. Have such work stop on scope.signal, or raise drainTimeout. This warning is logged only once`,
      );
    }
    this.#finish(false);
  }

  #finish(isComplete: boolean): void {
    for (const undo of this.#undo.splice(0)) undo();
    if (this.#scope.state !== 'open') return;
    this.#scopes.end(this.#scope, failureOf(this.#reply, isComplete), () => requestName(this.#request));
  }
}

function watched(end: End): End {
  return function (this: Reply, ...args) {
    const result = end.apply(this, args);
    ScopeEnd.replied(this);
    return result;
  };
}

/** Returns the stream to check for backpressure and destruction. An HTTP/2 response only wraps its stream. */
function streamOf(reply: ServerResponse & { stream?: Writable }): Writable {
  return reply.stream ?? reply;
}

/** Whether the server itself destroyed the socket in the middle of a reply, as Express does after an error. */
function wasDestroyedByServer({ httpVersionMajor, socket }: IncomingMessage, { headersSent }: ServerResponse): boolean {
  return headersSent && httpVersionMajor === 1 && !socket.readableEnded && !socket.errored;
}

/** Whether this is an upgrade request, such as a WebSocket handshake, which is answered directly on the socket. */
function isUpgrade({ upgrade, headers }: IncomingMessage & { upgrade?: boolean }): boolean {
  return upgrade ?? 'upgrade' in headers;
}

function failureOf({ statusCode }: ServerResponse, isComplete: boolean): Failure | undefined {
  if (statusCode >= 500)
    return { error: Object.assign(new Error(`The reply had the status ${statusCode}`), { statusCode }) };
  return isComplete ? undefined : { error: new Error('The reply was never completed') };
}
