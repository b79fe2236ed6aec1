import type { EventEmitter } from 'node:events';
import { hasMethods } from '../../../common/options/checks.js';
import { patch, patchProperty } from '../../../common/patch/patch.js';
import { WorkGroup, type Work } from '../../../lifecycle/index.js';

/** A response of HTTP/1 or HTTP/2, or an HTTP/2 stream. */
export interface AnyResponse extends EventEmitter {
  readonly headersSent: boolean;
}

/** Tracks a handler that is still running after its reply has closed. The work is written off after `writeOffAfter`. */
export type KeepHandler = (name: string, wasAnswered: boolean) => Work;

/** A closed reply emits no more events, so these methods are wrapped to see when the handler finishes with it. */
const ENDINGS: readonly string[] = ['end', 'destroy', 'respond', 'respondWithFile', 'respondWithFD'];

/** Only code that streams into a reply listens for these events. Once the client is gone, it is torn down or waits for ever. */
const OF_STREAMS: readonly string[] = ['unpipe', 'drain'];

/** For each reply whose handler's promise is still pending, the callbacks to call when the promise settles. */
const pending: WeakMap<object, (() => void)[]> = new WeakMap();

/** Tracks a request handler's promise. The returned promise rethrows, so an unhandled rejection stays unhandled. */
export function followHandler(handled: PromiseLike<unknown>, reply: object): Promise<unknown> {
  const listeners: (() => void)[] = [];
  const settle = (): void => {
    pending.delete(reply);
    for (const listener of listeners) listener();
  };
  pending.set(reply, listeners);
  return Promise.resolve(handled).then(
    (value) => {
      settle();
      return value;
    },
    (error: unknown) => {
      settle();
      throw error;
    },
  );
}

/** Stores a promise on a reply. Once the promise settles, nothing writes to the reply. A WeakMap would slow every route. */
const SOLE_HANDLER: unique symbol = Symbol('tidewell.soleHandler');

export function noteSoleHandler(handled: Promise<unknown>, reply: { [SOLE_HANDLER]?: Promise<unknown> }): void {
  reply[SOLE_HANDLER] = handled;
}

/** Tracks the handlers that keep running after their replies have closed, and so still need their resources. */
export class Handlers {
  readonly running: WorkGroup;
  /** The handlers whose clients disconnected before the reply began. */
  readonly deserted: WorkGroup = new WorkGroup();
  readonly #keep: KeepHandler;

  /** `changed` is called each time a handler ends. */
  constructor(keep: KeepHandler, changed: () => void) {
    this.#keep = keep;
    this.running = new WorkGroup(changed);
  }

  /** Tracks a disconnected client's request until its handler ends the reply, or starts to stream into it. */
  clientLeft(name: string, reply: AnyResponse): void {
    if (reply.headersSent || isStreaming(reply)) return;
    const work = this.#keep(name, false).join(this.deserted).join(this.running);
    whenHandlerIsDone(reply, () => work.end());
  }

  /** Tracks an async handler that keeps running after its reply, such as after a 202. */
  answered<Response extends object>(reply: Response, nameOf: (reply: Response) => string): void {
    if (!pending.has(reply)) return;
    // Most handlers have already returned, and their promises settle in a microtask that is already queued.
    queueMicrotask(() => {
      const listeners = pending.get(reply);
      if (!listeners) return;
      const work = this.#keep(nameOf(reply), true).join(this.running);
      listeners.push(() => work.end());
    });
  }
}

/** Treats a handler as if it had returned, because it may be awaiting the stop. */
export function forgetHandler(reply: object): void {
  for (const listener of pending.get(reply) ?? []) listener();
  pending.delete(reply);
}

export function isStreaming(reply: AnyResponse): boolean {
  return OF_STREAMS.some((event) => reply.listenerCount(event) > 0);
}

/** Calls `done`, maybe more than once, when the handler ends an already closed reply, streams into it, or gives up on it. */
export function whenHandlerIsDone(reply: AnyResponse, done: (method?: string) => void): void {
  for (const method of ENDINGS.filter((each) => hasMethods(reply, [each]))) {
    patch(reply, method, (proceed) => {
      done(method);
      return proceed();
    });
  }
  reply.on('newListener', (event: string) => {
    if (OF_STREAMS.includes(event)) done();
  });
  whenHandlerGivesUp(reply, done);
  const settled = (): void => done();
  (reply as { [SOLE_HANDLER]?: Promise<unknown> })[SOLE_HANDLER]?.then(settled, settled);
}

/**
 * Some handlers return without ending the reply, after sending its headers (Hono) or reading `writableEnded` (Koa 2). The handler
 * must both do that and return: a listener may read the flag only to log, and an async handler may return with a callback pending.
 */
function whenHandlerGivesUp(reply: AnyResponse, done: () => void): void {
  const listeners = pending.get(reply);
  if (!listeners) return;
  let hasAsked = false;
  const get = (): unknown => {
    hasAsked = true;
    return Reflect.get(Object.getPrototypeOf(reply) as object, 'writableEnded', reply);
  };
  patchProperty(reply, 'writableEnded', { get });
  listeners.push(() => {
    if (hasAsked || reply.headersSent) done();
  });
}
