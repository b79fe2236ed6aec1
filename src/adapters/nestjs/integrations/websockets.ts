import { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';
import { Observable } from 'rxjs';
import type { Integration, IntegrationApp, NestProvider } from '../integration.js';
import { countResult, markedProviders, methodName, methodsOf } from './providers.js';

/** Nest's `ApplicationConfig`. */
interface Config {
  getIoAdapter(): Adapter | null;
  getGlobalInterceptors(): unknown[];
}

interface Adapter {
  /** The HTTP servers of a ws adapter. */
  readonly httpServersRegistry?: Map<unknown, unknown>;
}

interface Handler {
  readonly message: unknown;
  readonly callback: (...args: unknown[]) => unknown;
}

const INTERCEPTORS: string = '__interceptors__';

/** Passes each gateway's server to `servers.manage`, and tracks the message handlers, which Nest calls through rxjs. */
export const websockets: Integration<true> = {
  name: '@nestjs/websockets',
  versions: '10 to 12',
  detect: (app) => gatewaysOf(app).length > 0,
  connect(app) {
    const gateways = gatewaysOf(app);
    const [config] = app.find<Config>('getIoAdapter', 'setIoAdapter') as [Config];
    const adapters = new Set<Adapter>();
    const follow = (adapter: Adapter | null): void => {
      if (adapter && !adapters.has(adapter)) followAdapter(app, adapter, streamingMessages(gateways, config));
      if (adapter) adapters.add(adapter);
    };
    follow(config.getIoAdapter());
    // Nest makes its default adapter only when it meets the first gateway.
    app.patch(config, 'setIoAdapter', (proceed, [adapter]) => {
      follow(adapter as Adapter);
      return proceed();
    });
    const intake = app.intake({ name: 'events:gateways', handover: true });
    for (const { instance } of gateways) {
      for (const key of ['handleConnection', 'handleDisconnect'].filter((each) => each in instance))
        app.patch(instance, key, (proceed) => countResult(intake, methodName(instance, key), proceed()));
    }
  },
};

function gatewaysOf(app: IntegrationApp): NestProvider[] {
  return markedProviders(app, 'websockets:is_gateway');
}

/**
 * Returns the messages whose Observable result can be taken for a stream. An interceptor turns any result into an
 * Observable, so an intercepted handler counts only if it declares that return type.
 */
function streamingMessages(gateways: readonly NestProvider[], config: Config): Set<unknown> {
  const messages = gateways.flatMap(({ instance }) =>
    methodsOf(instance)
      .filter(({ key, value }) => {
        const isIntercepted = [instance.constructor, value].some((target) => Reflect.hasMetadata(INTERCEPTORS, target));
        const isDeclared = Reflect.getMetadata('design:returntype', instance, key) === Observable;
        return isDeclared || (!isIntercepted && config.getGlobalInterceptors().length === 0);
      })
      .map(({ value }): unknown => Reflect.getMetadata('message', value)),
  );
  return new Set(messages);
}

function followAdapter(app: IntegrationApp, adapter: Adapter, streaming: ReadonlySet<unknown>): void {
  app.patch(adapter, 'bindClientConnect', (proceed, [made]) => {
    // For a socket.io namespace, the server is in its `server` property.
    const { server = made } = made as { server?: unknown };
    app.servers.manage(server as Server);
    for (const http of adapter.httpServersRegistry?.values() ?? [])
      if (http instanceof Server || http instanceof HttpServer) app.servers.manage(http);
    return proceed();
  });
  app.patch(adapter, 'bindMessageHandlers', (proceed, [client, handlers, ...rest]) => {
    const counted = (handlers as Handler[]).map((handler) => {
      const message = {
        name: `gateway message ${String(handler.message)}`,
        client: client as object,
        isStream: streaming.has(handler.message),
        end: (subscriber: { complete(): void }) => subscriber.complete(),
      };
      return { ...handler, callback: (...args: unknown[]) => app.handle(message, () => handler.callback(...args)) };
    });
    return proceed([client, counted, ...rest]);
  });
}
