import type { EventEmitter } from 'node:events';
import { hasMethods } from '../../../common/options/checks.js';
import { patch, patchProperty } from '../../../common/patch/patch.js';
import { WorkGroup, type Work } from '../../../lifecycle/index.js';

/** A response of HTTP/1 or HTTP/2, or an HTTP/2 stream. */
export interface AnyResponse extends EventEmitter {
  readonly headersSent: boolean;
}

/** Lists a handler whose reply is over, and has it written off in time. */
export type KeepHandler = (name: string, wasAnswered: boolean) => Work;

/** A reply emits no event once it has closed, so the calls that finish with it are watched. */
const ENDINGS: readonly string[] = ['end', 'destroy', 'respond', 'respondWithFile', 'respondWithFD'];

/** Only what streams into a reply listens for these. With the client gone, that is torn down or waits for ever. */
const OF_STREAMS: readonly string[] = ['unpipe', 'drain'];

/** For each reply whose handler has returned a promise that is pending, what is to be told as that settles. */
const pending: WeakMap<object, (() => void)[]> = new WeakMap();

/** Follows what a request's handler has returned. The promise that this gives is as unhandled as that would have been. */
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

/** Is on a reply that nothing will write to once this promise has settled. A WeakMap would slow every route. */
const SOLE_HANDLER: unique symbol = Symbol('tidewell.soleHandler');

export function noteSoleHandler(handled: Promise<unknown>, reply: { [SOLE_HANDLER]?: Promise<unknown> }): void {
  reply[SOLE_HANDLER] = handled;
}

/** The handlers that go on when their replies are over, and still need their resources. */
export class Handlers {
  readonly running: WorkGroup;
  /** Those whose clients left before the reply began. */
  readonly deserted: WorkGroup = new WorkGroup();
  readonly #keep: KeepHandler;

  /** `changed` is told each time one has ended. */
  constructor(keep: KeepHandler, changed: () => void) {
    this.#keep = keep;
    this.running = new WorkGroup(changed);
  }

  /** Counts a request until its handler has finished with the reply, or has left it to a stream. */
  clientLeft(name: string, reply: AnyResponse): void {
    if (reply.headersSent || isStreaming(reply)) return;
    const work = this.#keep(name, false).join(this.deserted).join(this.running);
    whenHandlerIsDone(reply, () => work.end());
  }

  /** Counts an async handler that goes on after its reply, as with a 202. */
  answered<Response extends object>(reply: Response, nameOf: (reply: Response) => string): void {
    if (!pending.has(reply)) return;
    // Most have returned already, and their promises are only yet to say so.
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

/** Calls `done`, maybe more than once, when the handler of a reply that has closed ends it, or leaves it to a stream. */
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
 * Some handlers return without ending the reply, once they have begun it (Hono) or asked if they can (Koa 2). One sign alone
 * will not do: a listener may ask only to log, and an async handler may return with a callback still to come.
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
