import { ExternalContextCreator } from '@nestjs/core';
import type { Integration } from '../integration.js';
import { countResult, methodName } from './providers.js';

interface Request {
  readonly headers?: { readonly upgrade?: string };
}

/**
 * Tracks resolver calls that arrive over a WebSocket, so that the socket stays open until they finish. A call over HTTP
 * is already tracked as a request.
 */
export const graphQl: Integration<object[]> = {
  name: '@nestjs/graphql',
  versions: '12 to 14',
  detect: (app) => app.find('filterResolvers', 'createContextCallback'),
  connect(app) {
    const creator = app.providers.find(({ token }) => token === ExternalContextCreator)?.instance;
    app.patch(creator, 'create', (proceed, args) => {
      const resolver = proceed() as (...given: unknown[]) => unknown;
      if (!args.includes('graphql')) return resolver;
      const name = methodName(args[0], args[2]);
      return (...given: unknown[]) =>
        isOverHttp(given[2]) ? resolver(...given) : countResult(intake, name, resolver(...given));
    });
    const intake = app.intake({ name: 'server:graphql', closeOn: 'listeners', handover: true });
  },
};

function isOverHttp(context: unknown): boolean {
  const { req, request = req } = (context ?? {}) as { req?: Request; request?: Request };
  return request?.headers !== undefined && request.headers.upgrade === undefined;
}
