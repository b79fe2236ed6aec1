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

/** The apps that have been told that a scope was ended under its handler. */
const warned: WeakSet<Scopes> = new WeakSet();

type End = (...args: unknown[]) => unknown;
type Reply = ServerResponse & { [SCOPE_END]?: ScopeEnd };

/**
 * The one rule for the end of a request's scope: it lasts while the server has something to do for the request, and
 * never for the client's sake. So it ends once the handler has given its whole reply, however slowly that is read.
 */
export class ScopeEnd {
  readonly #scopes: Scopes;
  readonly #scope: OpenScope;
  readonly #request: IncomingMessage;
  readonly #reply: Reply;
  /** That of a `requestScope` which is mounted further out. */
  readonly #outer: ScopeEnd | undefined;
  readonly #undo: Undo[] = [];
  #end: End;
  #hasReplied: boolean = false;
  #hasClosed: boolean = false;
  #isPolling: boolean = false;
  #blockedSince: number | undefined;

  /** Middleware such as compression() puts its own `end` on a reply, and calls the real one only as the client reads. */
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
    // Before Node 24, a reply that waits behind a pipelined one is not told that the socket has closed.
    if (!reply.socket) end.#poll();
  }

  /** Says that the handler has given its whole reply, which middleware may still be working on. */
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
    // With a client that reads, the reply has closed by then.
    realTimers.setImmediate(() => this.#review());
  }

  #review(): void {
    if (this.#hasClosed || this.#scope.state !== 'open') return;
    if (this.#request.socket?.destroyed) return this.#closed();
    const { finished, socket } = this.#reply;
    const isBlocked = streamOf(this.#reply).writableNeedDrain;
    // One that has no hooks holds nothing, and may still serve those who listen for the reply's end.
    if (this.#hasReplied && (finished || isBlocked) && this.#scope.hasHooks) return this.#finish(true);
    this.#blockedSince = isBlocked && !socket ? (this.#blockedSince ?? performance.now()) : undefined;
    const blockedFor = performance.now() - (this.#blockedSince ?? Infinity);
    if (!this.#hasReplied && blockedFor > this.#patience) return this.#giveUp();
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

  get #patience(): number {
    const { settings } = this.#scopes.app;
    return settings.writeOffAfter;
  }

  /** A stream cannot even begin, as the reply before it is not read. Its client must not take it for a success later. */
  #giveUp(): void {
    this.#reply.destroy();
    this.#finish(false);
  }

  #closed(): void {
    if (this.#hasClosed) return;
    this.#hasClosed = true;
    const reply = this.#reply;
    // Over HTTP/2, `writableEnded` is true also once the client has left. The reply's other listeners come first.
    if (reply.finished) process.nextTick(() => this.#finish(true));
    else if (isUpgrade(this.#request)) realTimers.setImmediate(() => this.#finish(reply.socket?.bytesWritten !== 0));
    else if (isStreaming(reply) || wasTorn(this.#request, reply))
      process.nextTick(() => this.#finish(this.#hasReplied));
    else this.#waitForHandler();
  }

  /** The client has left, and the handler is still at work. One that had begun a stream may never say that it is done. */
  #waitForHandler(): void {
    const { status } = this.#scopes.app;
    const reply = this.#reply;
    const finishAfter = (ms: number): void => void this.#undo.push(unrefTimer(ms, () => this.#writeOff()));
    finishAfter(this.#patience);
    if (reply.headersSent) this.#undo.push(onAbort(status.draining, () => finishAfter(LIMITS.departedScope)));
    // This is told just before the call that ends the reply.
    whenHandlerIsDone(reply, (method) => queueMicrotask(() => this.#finish(method === 'end' || this.#hasReplied)));
  }

  #writeOff(): void {
    const { events } = this.#scopes.app;
    // A stream that has begun often just stops as its client leaves, and an abandoned long poll holds nothing.
    const mayBeInUse = !this.#reply.headersSent && this.#scope.hasHooks;
    if (mayBeInUse && !warned.has(this.#scopes)) {
      warned.add(this.#scopes);
      events.warn(
        `The handler of ${requestName(this.#request)} had not replied ${formatMs(this.#patience)} after its client left, so its scope was ended. Have such work stop on scope.signal, or raise drainTimeout. This is said once`,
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

/** A reply of HTTP/2 only stands for its stream. */
function streamOf(reply: ServerResponse & { stream?: Writable }): Writable {
  return reply.stream ?? reply;
}

/** Whether the server itself has torn a reply that had begun, as Express does after an error. */
function wasTorn({ httpVersionMajor, socket }: IncomingMessage, { headersSent }: ServerResponse): boolean {
  return headersSent && httpVersionMajor === 1 && !socket.readableEnded && !socket.errored;
}

/** Such a request is answered on the socket itself, and its scope is that socket's. */
function isUpgrade({ upgrade, headers }: IncomingMessage & { upgrade?: boolean }): boolean {
  return upgrade ?? 'upgrade' in headers;
}

function failureOf({ statusCode }: ServerResponse, isComplete: boolean): Failure | undefined {
  if (statusCode >= 500)
    return { error: Object.assign(new Error(`The reply had the status ${statusCode}`), { statusCode }) };
  return isComplete ? undefined : { error: new Error('The reply was never completed') };
}
