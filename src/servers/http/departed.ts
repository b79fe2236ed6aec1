import type { EventEmitter } from 'node:events';
import { unrefTimer } from '../../common/async/timers.js';
import { hasMethods } from '../../common/options/checks.js';
import { patch, patchProperty } from '../../common/patch/patch.js';

/** A response of HTTP/1 or HTTP/2, or an HTTP/2 stream. */
export interface AnyResponse extends EventEmitter {
  readonly headersSent: boolean;
}

/** A reply emits no event once it has closed, so the calls that finish with it are watched. */
const ENDINGS: readonly string[] = ['end', 'destroy', 'respond', 'respondWithFile', 'respondWithFD'];

/** Only what streams into a reply listens for these. With the client gone, that is torn down or waits for ever. */
const OF_STREAMS: readonly string[] = ['unpipe', 'drain'];

/** What a request's listener returned, if that was a promise. */
const handling: WeakMap<object, PromiseLike<unknown>> = new WeakMap();

export function noteHandling(reply: object, handled: PromiseLike<unknown>): void {
  handling.set(reply, handled);
}

interface Needs {
  /** How long after the client left a handler is given up on. */
  readonly limit: number;
  readonly beforeGivingUp: () => void;
  readonly changed: () => void;
}

/** Requests whose client left before the reply began. Their handlers still run, and still need their resources. */
export class Abandoned {
  /** The way to release each, and its name. */
  readonly #requests: Map<() => void, string> = new Map();
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get size(): number {
    return this.#requests.size;
  }

  get names(): string[] {
    return [...this.#requests.values()];
  }

  /** Counts a request until its handler has finished with the reply, or has left it to a stream. */
  add(name: string, reply: AnyResponse): void {
    if (reply.headersSent || isStreaming(reply)) return;
    const { limit, beforeGivingUp, changed } = this.#needs;
    const release = (): void => {
      cancelLimit();
      if (this.#requests.delete(release)) changed();
    };
    const cancelLimit = unrefTimer(limit, () => {
      beforeGivingUp();
      release();
    });
    this.#requests.set(release, name);
    whenHandlerIsDone(reply, release);
  }

  clear(): void {
    for (const release of this.#requests.keys()) release();
  }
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
  reply.on('newListener', (event: string) => OF_STREAMS.includes(event) && done());
  whenHandlerGivesUp(reply, done);
}

/**
 * Some handlers return without ending the reply, once they have begun it (Hono) or asked if they can (Koa 2). One sign alone
 * will not do: a listener may ask only to log, and an async handler may return with a callback still to come.
 */
function whenHandlerGivesUp(reply: AnyResponse, release: () => void): void {
  const handled = handling.get(reply);
  if (!handled) return;
  let hasAsked = false;
  let wasRunning = false;
  const get = (): unknown => {
    hasAsked = true;
    return Reflect.get(Object.getPrototypeOf(reply) as object, 'writableEnded', reply);
  };
  patchProperty(reply, 'writableEnded', { get });
  const returned = (): void => {
    if (wasRunning && (hasAsked || reply.headersSent)) release();
  };
  const threw = (error: unknown): void => {
    // It stays as unhandled as it would have been.
    if (wasRunning) throw error;
  };
  handled.then(returned, threw);
  // A promise that had settled already is heard before this.
  queueMicrotask(() => {
    wasRunning = true;
  });
}
