import type { Server } from 'node:net';
import type { IntegrationApp } from '../../integration.js';
import type { Broker } from './broker.js';

interface TcpContext {
  getSocketRef?(): { socket?: object };
}

export function tcp(app: IntegrationApp, transport: { server: Server }): Broker {
  const { server } = transport;
  app.drainConnections(server);
  const close = (): void => {
    // With `retryAttempts`, Nest would listen again.
    app.patch(transport, 'handleClose', () => undefined);
    server.close(() => undefined);
  };
  return {
    intake: app.intake({ name: 'transport:tcp', closeOn: 'listeners', close }),
    clientOf: ([, context]) => (context as TcpContext | undefined)?.getSocketRef?.().socket,
  };
}

interface Grpc {
  readonly grpcClient: object;
  readonly url: string;
  readonly options?: { readonly gracefulShutdown?: boolean };
}

export function grpc(app: IntegrationApp, transport: Grpc): Broker {
  app.patch(transport, 'bindEvents', (proceed) => {
    app.drainGrpc(transport.grpcClient, {
      address: transport.url,
      finishesStreams: !!transport.options?.gracefulShutdown,
    });
    return proceed();
  });
  return { intake: app.intake({ name: 'transport:grpc', closeOn: 'listeners' }), countsItself: true };
}
