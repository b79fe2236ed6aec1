import { isObservable, Observable, type Subscriber } from 'rxjs';
import type { FollowedStream } from '../../../lifecycle/work/streams.js';
import type { Calls } from './calls.js';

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
    const followStream = (): FollowedStream =>
      calls.streams.follow({ name: reply.name, end: () => reply.end(subscriber) });
    let stream = reply.isStream ? followStream() : undefined;
    subscriber.add(calls.begin(reply.name, reply.peer));
    subscriber.add(() => stream?.done());
    return source.subscribe({
      next(value) {
        stream ??= followStream();
        stream.sent();
        subscriber.next(value);
      },
      error: (error: unknown) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
  });
}
