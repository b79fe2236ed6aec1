import { isObservable, Observable } from 'rxjs';
import type { Runtime } from '../../../app/runtime.js';
import { nextTurn } from '../../../common/async/waits.js';
import { SocketClients, type Caller } from '../../../extensions/servers/websockets/socket-clients.js';
import type { RunningIntake, Work } from '../../../lifecycle/index.js';
import type { IntegrationMessage } from '../integration.js';

/** Calls a message's handler, and tracks it as running work until its promise settles or its Observable ends. */
export function handleMessage(
  runtime: Runtime,
  message: IntegrationMessage,
  intake: RunningIntake | undefined,
  call: () => unknown,
): Promise<unknown> {
  const { origins } = runtime;
  const { name, client, end } = message;
  const caller = client && callerOf(client);
  const clients = caller && SocketClients.of(caller.peer);
  if (clients?.refuses(name, caller as Caller)) return Promise.resolve(new Observable(end));

  return new Promise((resolve, reject) => {
    let hasBegun = false;
    const answer = async (): Promise<void> => {
      hasBegun = true;
      const { work } = origins;
      if (intake && work) clients?.adopt(work, caller as Caller);
      const result = await call();
      if (!isObservable(result)) return resolve(result);
      await new Promise<void>((ended) => resolve(follow(runtime, result, { ...message, work, ended })));
    };
    const answered = intake?.run(name, answer) ?? clients?.begin(name, caller as Caller).during(answer) ?? answer();
    // The app may stop before the intake opens.
    answered.catch((error: Error) => (hasBegun ? reject(error) : resolve(new Observable(end))));
  });
}

/** A socket.io client is only one namespace on a connection, so its `conn` identifies the peer. */
function callerOf(client: object): Caller {
  return { peer: (client as { conn?: object }).conn ?? client, client };
}

interface Reply extends IntegrationMessage {
  readonly work: Work | undefined;
  readonly ended: () => void;
}

function follow({ origins, streams }: Runtime, source: Observable<unknown>, reply: Reply): Observable<unknown> {
  const { name, isStream = false, work, ended } = reply;
  let hasSubscriber = false;
  // A custom transport may never subscribe to the handler's Observable. The work then ends after one turn.
  void nextTurn().then(() => hasSubscriber || ended());
  return new Observable((subscriber) => {
    hasSubscriber = true;
    const stream = streams.follow({ name, mayBeAnswer: !isStream, end: () => reply.end(subscriber) });
    subscriber.add(stream.done);
    subscriber.add(ended);
    // With an interceptor, the handler runs only on subscription, so subscribe in the work's async context.
    return origins.run(work, () =>
      source.subscribe({
        next(value) {
          if (work) work.isOpenEnded = true;
          stream.sent();
          subscriber.next(value);
        },
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      }),
    );
  });
}
