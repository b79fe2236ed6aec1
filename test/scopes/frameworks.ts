import { createServer } from 'node:http';
import compress from '@fastify/compress';
import compression from 'compression';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { REQUEST } from 'tidewell';
import { requestScope } from 'tidewell/express';
import { requestScope as fastifyScope, serveFastify } from 'tidewell/fastify';
import { onTestFinished } from 'vitest';
import { started } from '../support/index.js';
import { LOCAL } from '../support/sockets.js';

/** An app whose scopes each have a transaction, named for the request's path. `ends` has how each one ended. */
export async function bank(options = {}) {
  const [begun, ends] = [[] as string[], [] as string[]];
  const transaction = {
    provide: 'transaction',
    scope: 'request' as const,
    inject: [REQUEST],
    useFactory: ({ url, originalUrl = url }) => (begun.push(originalUrl), { path: originalUrl }),
    onShutdown: ({ path }, { error }: any) => ends.push(`${path} ${error ? 'rolled back' : 'committed'}`),
  };
  const app = await started([transaction], options);
  return { app, begun, ends, path: () => app.get<any>('transaction').path as string };
}

/** Like a pool's, its callbacks come in the async context of its first caller. */
export function pool() {
  const waiting: (() => void)[] = [];
  let connection: NodeJS.Timeout | undefined;
  onTestFinished(() => clearInterval(connection));
  return (callback: () => void) => {
    connection ??= setInterval(() => waiting.splice(0).forEach((each) => each()), 2);
    waiting.push(callback);
  };
}

export interface Routes {
  /** Is mounted twice for the app and twice for the route, and for Fastify on the way out too. */
  step?: (request: any, next: () => void) => void;
  handle: (request: any) => unknown;
  onError?: () => string;
  isCompressed?: boolean;
}

const onExpress =
  (express) =>
  (app, { step = (_, next) => next(), handle, onError = () => '', isCompressed }: Routes) => {
    const middleware = (request, _, next) => step(request, next);
    const handler = (request, reply, next) =>
      Promise.resolve(request)
        .then(handle)
        .then(
          (body: any) => (body.pipe ? body.pipe(reply) : reply.type('text').send(body)),
          (error) => step(request, () => next(error)),
        );
    const web = express().use(requestScope(app.scopes), middleware);
    if (isCompressed) web.use(compression({ level: 1 }));
    web.use(express.Router().use(middleware).get(/.*/, middleware, middleware, handler));
    web.use((error, _, reply, next) => (error ? reply.status(500).send(onError()) : next()));
    return app.servers.listen(createServer(web), LOCAL);
  };

export const FRAMEWORKS = {
  'Express 5': onExpress(express5),
  'Express 4': onExpress(express4),
  async Fastify(app, { step = (_, next) => next(), handle, onError = () => '', isCompressed }: Routes) {
    const hook = (request, ...rest) => step(request, () => rest.at(-1)());
    const web = Fastify().register(fastifyScope(app.scopes)).addHook('onRequest', hook).addHook('onRequest', hook);
    if (isCompressed) await web.register(compress, { zlibOptions: { level: 1 } });
    web.setErrorHandler((_, __, reply) => reply.status(500).send(onError()));
    web.get('/*', { preHandler: [hook, hook], onSend: [hook, hook] }, (request, reply) => {
      Promise.resolve(request)
        .then(handle)
        .then(
          (body) => reply.send(body),
          (error) => step(request, () => void reply.send(error)),
        );
    });
    return serveFastify(app.servers, web, LOCAL);
  },
};
