import { isObservable, Observable, type Subscriber } from 'rxjs';
import { noop } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { after } from '../../../common/async/timers.js';
import { LIMITS } from '../../../lifecycle/state/limits.js';
import type { Calls } from '../../../lifecycle/work/handler-calls.js';

export interface Reply {
  readonly name: string;
  readonly peer?: object;
  /** Whether it is known to be a stream. Any other reply shows that it is one by going on after a value. */
  readonly isStream?: boolean;
  /** Tells the client that the stream ends early. */
  readonly end: (subscriber: Subscriber<unknown>) => void;
}

/** Counts a handler's result, a value, a promise or an Observable, until it is complete. */
export function countReply(calls: Calls, result: unknown, reply: Reply): unknown {
  const followed = Promise.resolve(result).then((value) => (isObservable(value) ? follow(calls, value, reply) : value));
  return calls.count(reply.name, followed, reply.peer);
}

/** Once the intake closes, a stream is ended when it is idle, and at the latest after the wind-down. */
function follow(calls: Calls, source: Observable<unknown>, reply: Reply): Observable<unknown> {
  return new Observable((subscriber) => {
    let activeAt = reply.isStream ? performance.now() : undefined;
    let cancelEnd: () => void = noop;
    const planEnd = (): void => {
      if (activeAt === undefined || !calls.closing.aborted) return;
      const idleAt = activeAt + LIMITS.goodbye;
      cancelEnd();
      cancelEnd = after(Math.min(idleAt, calls.windDownEnd) - performance.now(), () => {
        if (idleAt > calls.windDownEnd) calls.warn(`The stream of ${reply.name} was still sending, and was ended`);
        reply.end(subscriber);
      });
    };
    subscriber.add(calls.begin(reply.name, reply.peer));
    subscriber.add(onAbort(calls.closing, planEnd));
    subscriber.add(() => cancelEnd());
    return source.subscribe({
      next(value) {
        activeAt = performance.now();
        planEnd();
        subscriber.next(value);
      },
      error: (error: unknown) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
  });
}
