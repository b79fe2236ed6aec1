import { patchProperty } from '../patch/patch.js';
import { realTimers } from './real-timers.js';

/** Receives the names of the async functions that await a promise, innermost first. */
type Notify = (awaiters: string[]) => void;

/** The stack trace limit, which is enough for any chain of awaits between a job and the watched promise. */
const MOST_FRAMES: number = 200;

/**
 * Returns a promise that settles as `promise` does. Each time that it, or a promise chained to it, seems to be awaited, `notify`
 * is called in the async context of the code that awaits.
 */
export function whenAwaited<T>(promise: Promise<T>, notify: Notify): Promise<T> {
  let isInFinally = false;
  // `await` does not call the `then` of a plain promise, but it does call that of a subclass.
  class Watched<Value> extends Promise<Value> {
    override then<Fulfilled = Value, Rejected = never>(
      fulfilled?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
      rejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
    ): Promise<Fulfilled | Rejected> {
      if (isInFinally || !mayBeAwait(fulfilled, rejected)) return super.then(fulfilled, rejected);
      const plain = new Promise<Value>((resolve, reject) => void super.then(resolve, reject));
      return notifyAndPassOn(plain, notify).then(fulfilled, rejected);
    }

    override finally(settled?: (() => void) | null): Promise<Value> {
      isInFinally = true;
      const chained = super.finally(settled);
      isInFinally = false;
      return chained;
    }
  }
  return Watched.resolve(promise);
}

/**
 * `await`, RxJS and the code that TypeScript emits for old targets all pass two callbacks. Code that wraps the promise
 * by hand may pass only its own `resolve`, which is a native function with no name.
 */
function mayBeAwait(fulfilled: unknown, rejected: unknown): boolean {
  if (typeof fulfilled !== 'function') return false;
  return typeof rejected === 'function' || (fulfilled.name === '' && String(fulfilled).includes('[native code]'));
}

/** Calls `notify` from an async function, so that the code that awaits the result appears in the async stack trace. */
async function notifyAndPassOn<T>(promise: Promise<T>, notify: Notify): Promise<T> {
  // A next-tick callback runs once the microtasks are done. By then, each caller has reached its own `await`.
  await new Promise<void>((resolve) => realTimers.nextTick(resolve));
  notify(awaitersOfCaller());
  return promise;
}

/**
 * Returns the names of the functions that await the caller, from V8's async stack trace
 * (https://v8.dev/docs/stack-trace-api). The trace ends at a promise that has several listeners or that a callback
 * resolves, so awaiters may be missing, but none is false.
 */
function awaitersOfCaller(): string[] {
  const holder: { stack?: unknown } = {};
  const asCallSites = (_: Error, sites: NodeJS.CallSite[]): unknown => sites;
  const undo = [
    patchProperty(Error, 'prepareStackTrace', { value: asCallSites }),
    patchProperty(Error, 'stackTraceLimit', { value: MOST_FRAMES }),
  ];
  Error.captureStackTrace(holder);
  const sites = Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
  for (const restore of undo) restore();
  const awaiters = sites.filter((site) => site.isAsync());
  // Stop at a `Promise.all`: code that awaits one is also waiting for other promises, which may be its own work.
  const firstAll = awaiters.findIndex((site) => typeof site.getPromiseIndex() === 'number');
  return awaiters.slice(0, firstAll < 0 ? undefined : firstAll).map((site) => site.getFunctionName() ?? '');
}
