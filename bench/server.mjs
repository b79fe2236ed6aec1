// One kind of server on loopback. Each answers /work after `wait` ms, and the rest at once.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { heapInUse } from './heap.mjs';
import { decorate, lifecycleModule } from './nest.mjs';

const [kind, port, wait] = process.argv.slice(2).map((value, index) => (index ? Number(value) : value));
const at = { port, host: '127.0.0.1', backlog: 4096 };
const PROBES = ['a', 'b', 'c'];
const work = () => new Promise((resolve) => setTimeout(resolve, wait, 'ok'));
const handler = (request, reply) =>
  request.url === '/work' ? request.resume().on('end', () => work().then((text) => reply.end(text))) : reply.end('ok');
const plain = () => createServer({ keepAliveTimeout: 60_000 }, handler);

async function tidewell({ mounted, settleTimeout } = {}) {
  const { bootstrap, mountHealth } = await import('../dist/index.mjs');
  const { servers, health } = await bootstrap(
    { module: class AppModule {} },
    { logger: false, drainDelay: 0, settleTimeout },
  );
  for (const name of PROBES) health.addReadiness(name, async () => true);
  await servers.listen(mounted ? mountHealth(plain(), health) : plain(), at);
}

async function nest(platform) {
  await import('reflect-metadata');
  const { Controller, Get, Inject, Module, Post } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { HealthCheck, HealthCheckService, TerminusModule } = await import('@nestjs/terminus');
  class Routes {
    constructor(health) {
      this.health = health;
    }
    ready() {
      return this.health.check(PROBES.map((name) => async () => ({ [name]: { status: 'up' } })));
    }
    work() {
      return work();
    }
  }
  for (const [key, decorator] of [
    ['ready', Get('readyz')],
    ['ready', HealthCheck()],
    ['work', Post('work')],
  ]) {
    decorate(Routes, key, decorator);
  }
  Inject(HealthCheckService)(Routes, undefined, 0);
  Controller()(Routes);
  class AppModule {}
  Module({ imports: [TerminusModule], controllers: [Routes] })(AppModule);
  const adapter = platform === 'fastify' ? [new (await import('@nestjs/platform-fastify')).FastifyAdapter()] : [];
  const app = await NestFactory.create(AppModule, ...adapter, { logger: false, return503OnClosing: true });
  await app.enableShutdownHooks(undefined, { useProcessExit: true }).listen(port, at.host);
}

/** A route that answers from one request-scoped provider, which is given the request. */
async function tidewellScoped(platform) {
  const { bootstrap, Injectable, REQUEST } = await import('../dist/index.mjs');
  const { requestScope, serveFastify } = await import(`../dist/adapters/${platform}.mjs`);
  class Session {
    constructor(request) {
      this.method = request.method;
    }
  }
  Injectable({ scope: 'request', inject: [REQUEST] })(Session);
  const { scopes, servers } = await bootstrap({ module: class AppModule {}, providers: [Session] }, { logger: false });
  const answer = async () => (await scopes.current.resolve(Session)).method;
  const web = (await import(platform)).default();
  if (platform === 'fastify') return serveFastify(servers, web.register(requestScope(scopes)).get('/', answer), at);
  web.use(requestScope(scopes)).get('/', async (_, reply) => reply.send(await answer()));
  return servers.listen(createServer(web), at);
}

/** The same route in NestJS. */
async function nestScoped(platform) {
  await import('reflect-metadata');
  const { Controller, Get, Inject, Injectable, Module, Scope } = await import('@nestjs/common');
  const { NestFactory, REQUEST } = await import('@nestjs/core');
  class Session {
    constructor(request) {
      this.method = request.method;
    }
  }
  Inject(REQUEST)(Session, undefined, 0);
  Injectable({ scope: Scope.REQUEST })(Session);
  class Routes {
    constructor(session) {
      this.session = session;
    }
    answer() {
      return this.session.method;
    }
  }
  decorate(Routes, 'answer', Get());
  Inject(Session)(Routes, undefined, 0);
  Controller()(Routes);
  class AppModule {}
  Module({ controllers: [Routes], providers: [Session] })(AppModule);
  await listenWithNest(NestFactory, AppModule, platform);
}

/** A NestJS app with the import, and a long poll that is never answered. */
async function nestPolls() {
  await import('reflect-metadata');
  const { Controller, Get, Module, Res } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  class Routes {
    poll(reply) {
      reply.flushHeaders();
      return new Promise(() => undefined);
    }
  }
  Res()(Routes.prototype, 'poll', 0);
  decorate(Routes, 'poll', Get('poll'));
  Controller()(Routes);
  class AppModule {}
  Module({ imports: [await lifecycleModule()], controllers: [Routes] })(AppModule);
  await listenWithNest(NestFactory, AppModule, 'express');
}

async function listenWithNest(NestFactory, root, platform) {
  const adapter = platform === 'fastify' ? [new (await import('@nestjs/platform-fastify')).FastifyAdapter()] : [];
  await (await NestFactory.create(root, ...adapter, { logger: false })).listen(port, at.host);
}

const KINDS = {
  'nestjs-polls': nestPolls,
  'tidewell-scoped-express': () => tidewellScoped('express'),
  'tidewell-scoped-fastify': () => tidewellScoped('fastify'),
  'nestjs-scoped-express': () => nestScoped('express'),
  'nestjs-scoped-fastify': () => nestScoped('fastify'),
  async node() {
    const server = plain().listen(at);
    // close() drops only the sockets that are idle at that moment. The busy ones must be told, or it would never end.
    process.on('SIGTERM', () =>
      server
        .prependListener('request', (_, reply) => reply.setHeader('Connection', 'close'))
        .close(() => process.exit()),
    );
    await once(server, 'listening');
  },
  tidewell: () => tidewell(),
  'tidewell-unwatched': () => tidewell({ settleTimeout: 0 }),
  'tidewell+health': () => tidewell({ mounted: true }),
  async terminus() {
    const { createTerminus } = await import('@godaddy/terminus');
    const server = createTerminus(plain(), {
      timeout: 10_000,
      useExit0: true,
      healthChecks: { '/readyz': async () => undefined },
    });
    await once(server.listen(at), 'listening');
  },
  async 'close-with-grace'() {
    const app = (await import('fastify')).default({ return503OnClosing: false }).post('/work', work);
    (await import('close-with-grace')).default({ delay: 10_000, logger: false }, () => app.close());
    await app.listen(at);
  },
  'nestjs-express': () => nest('express'),
  'nestjs-fastify': () => nest('fastify'),
};

await KINDS[kind]();
process.on('SIGUSR2', () => console.log(`heap ${heapInUse()}`));
console.log('up');
