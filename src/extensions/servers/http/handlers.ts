import type { EventEmitter } from 'node:events';
import { isThenable } from '../../../common/async/promises.js';
import { hasMethods } from '../../../common/options/checks.js';
import { patch, patchProperty } from '../../../common/patch/patch.js';
import { WorkGroup, type Work } from '../../../lifecycle/index.js';

/** A response of HTTP/1 or HTTP/2, or an HTTP/2 stream. */
export interface AnyResponse extends EventEmitter {
  readonly headersSent: boolean;
}

/**
 * Tracks a handler that is still running after its reply has closed. Tidewell stops waiting for it after
 * `writeOffAfter`.
 */
export type KeepHandler = (name: string, wasAnswered: boolean) => Work;

/** A closed reply emits no more events, so these methods are wrapped to see when the handler finishes with it. */
const ENDINGS: readonly string[] = ['end', 'destroy', 'respond', 'respondWithFile', 'respondWithFD'];

/**
 * Only code that streams into a reply listens for these events. After a disconnect, such code is torn down or hangs, so
 * the drain does not wait for it.
 */
const OF_STREAMS: readonly string[] = ['unpipe', 'drain'];

/** Stores the state of a reply's handler on the reply. A WeakMap would slow every route. */
const HANDLER: unique symbol = Symbol('tidewell.handler');

/** The callbacks to call when a handler's promise settles. */
type Listeners = (() => void)[];

interface Handled {
  /**
   * For a handler with no access to the reply, its promise. For any other running handler, the callbacks to call when
   * it returns.
   */
  [HANDLER]?: Promise<unknown> | Listeners | undefined;
}

const NEXT_MICROTASK: Promise<void> = Promise.resolve();

/** Tracks a request handler's promise. The caller must await the promise, because a rejection now counts as handled. */
export function followAwaitedHandler(handled: Promise<unknown>, reply: Handled): void {
  const settled = (): void => forgetHandler(reply);
  reply[HANDLER] = [];
  handled.then(settled, settled);
}

/** Tracks a request handler's promise. The returned promise rejects too, so an unhandled rejection stays unhandled. */
export function followHandler(handled: PromiseLike<unknown>, reply: object): Promise<unknown> {
  const promise = Promise.resolve(handled);
  followAwaitedHandler(promise, reply);
  return promise.then();
}

/**
 * Records the promise of a handler that has no access to the reply object. Once that promise settles, nothing writes to
 * the reply.
 */
export function noteSoleHandler(handled: Promise<unknown>, reply: Handled): void {
  reply[HANDLER] = handled;
}

/** Returns the callbacks that wait for the reply's handler, or `undefined` if no tracked handler is running. */
function listenersOf(reply: object): Listeners | undefined {
  const known = (reply as Handled)[HANDLER];
  return Array.isArray(known) ? known : undefined;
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
    if (!listenersOf(reply)) return;
    // Most handlers have already returned, and their promises settle in a microtask that is already queued.
    void NEXT_MICROTASK.then(() => {
      const listeners = listenersOf(reply);
      if (!listeners) return;
      const work = this.#keep(nameOf(reply), true).join(this.running);
      listeners.push(() => work.end());
    });
  }
}

/** Stops tracking a handler that has returned, or that may be awaiting the stop. */
export function forgetHandler(reply: object): void {
  const listeners = listenersOf(reply);
  if (!listeners) return;
  (reply as Handled)[HANDLER] = undefined;
  for (const listener of listeners) listener();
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
  const soleHandler = (reply as Handled)[HANDLER];
  if (isThenable(soleHandler)) soleHandler.then(settled, settled);
}

/**
 * Calls `done` if the handler returns without ending the reply, after sending its headers (Hono) or reading
 * `writableEnded` (Koa 2). Neither sign is enough alone: a listener may read the flag only to log, and an async handler
 * may return with a callback pending.
 */
function whenHandlerGivesUp(reply: AnyResponse, done: () => void): void {
  const listeners = listenersOf(reply);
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
