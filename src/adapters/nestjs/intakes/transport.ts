import { throwError } from 'rxjs';
import { attempt } from '../../../common/async/promises.js';
import { settlesWithin } from '../../../common/async/waits.js';
import { messageOf } from '../../../common/errors.js';
import { expectMethods, patch } from '../../../common/patch/patch.js';
import { brokerOf, UNKNOWN_BROKER } from './brokers.js';
import { Calls, windDown } from './calls.js';
import type { Link } from './link.js';
import { countReply } from './replies.js';

type Handler = (...args: unknown[]) => unknown;

/** Nest's `Server`, which every transport extends. */
interface Transport {
  getHandlers(): Map<unknown, Handler>;
  close(): unknown;
}

/** What a client is told when its message or stream is not finished. To gRPC, the code is UNAVAILABLE. */
const SHUTTING_DOWN: object = { code: 14, status: 'error', message: 'The server is shutting down' };

/** Counts a transport's messages at the handlers, which all transports share. It comes before the transport listens. */
export function connectTransport({ runtime, gate }: Link, transport: object): void {
  expectMethods(transport, 'getHandlers', 'listen', 'close');
  const server = transport as Transport;
  const host = runtime;
  const name = `the transport ${server.constructor.name}`;
  const warnOfMismatch = (error: unknown): void =>
    host.events.warn(
      `@nestjs/microservices is not as Tidewell expects: ${messageOf(error)}. At the drain, ${name} is only closed`,
    );
  let broker = UNKNOWN_BROKER;
  try {
    broker = brokerOf(server);
  } catch (error) {
    warnOfMismatch(error);
  }

  /** A transport that we do not know can only be closed, which may also close the way back for its replies. */
  const closeEarly = async (): Promise<void> => {
    await settlesWithin(calls.idle(), windDown(host));
    const closed = attempt(() => server.close());
    patch(server, 'close', () => closed);
    await closed;
  };
  const stopTaking = async (): Promise<void> => {
    if (!broker.stopTaking) return closeEarly();
    try {
      await broker.stopTaking(calls);
    } catch (error) {
      warnOfMismatch(error);
      return closeEarly();
    }
    await calls.idle();
  };
  // A request of a hybrid app may send a message to the app's own transport.
  const after = broker.feed === 'pushed' ? runtime.servers.listeners.drained : undefined;
  const calls: Calls = new Calls(host, { name, feed: broker.feed, stopTaking, after });
  broker.prepare?.(calls);

  const counted = (pattern: unknown, handler: Handler): Handler => {
    const name = `message ${String(pattern)}`;
    // A proxy leaves in place what Nest has put on the function, such as the next handler of the same event.
    return new Proxy(handler, {
      apply(_, self: unknown, args: unknown[]) {
        const peer = broker.peerOf?.(args);
        if (peer && calls.refuses(name)) return Promise.resolve(throwError(() => SHUTTING_DOWN));
        const result = gate.pass(() => handler.apply(self, args));
        const isStream = broker.isStream?.(args);
        return countReply(calls, result, {
          name,
          peer,
          isStream,
          end: (subscriber) => subscriber.error(SHUTTING_DOWN),
        });
      },
    });
  };
  const seen = new WeakSet<Handler>();
  const countHandlers = (): void => {
    const handlers = server.getHandlers();
    for (const [pattern, handler] of handlers) {
      const proxy = seen.has(handler) ? handler : counted(pattern, handler);
      seen.add(proxy);
      handlers.set(pattern, proxy);
    }
  };
  // With `deferInitialization`, the handlers are added only just before this call.
  patch(server, 'listen', (proceed) => {
    countHandlers();
    return proceed();
  });
}
