import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import express from 'express';
import Fastify from 'fastify';
import { REQUEST } from 'tidewell';
import { requestScope } from 'tidewell/express';
import { requestScope as fastifyScope, serveFastify } from 'tidewell/fastify';
import { describe, expect, it, onTestFinished } from 'vitest';
import { gate, never, node, sleep, started, throwing, until } from '../support/index.js';
import { node as run, program } from '../support/processes.js';
import { dial, get, LOCAL } from '../support/sockets.js';

async function shop(onShutdown?: () => unknown) {
  const log: string[] = [];
  const app = await started([
    node('db', [], { onShutdown: () => log.push('db closed') }),
    { provide: 'tenant', scope: 'request' },
    {
      provide: 'session',
      scope: 'request',
      inject: [REQUEST, 'tenant', 'db'],
      useFactory: ({ url }, tenant) => ({ user: tenant + url }),
      onShutdown: onShutdown ?? (({ user }, { error }: any) => log.push(`${user} ${error?.message ?? 'ok'}`)),
    },
  ]);
  return { app, log, user: () => app.get<any>('session').user as string };
}

const OPTIONS = { values: () => [['tenant', 'shop']] as const };

/** Each serves `handle`, which is given Node's response, after a body parser that knows nothing of async context. */
const FRAMEWORKS = {
  Express: (app, handle) => {
    const web = express().use(requestScope(app.scopes, OPTIONS));
    web.use((request, _, next) => void request.resume().on('end', next));
    web.use(async (_, response) => {
      const body = await handle(response);
      return body.pipe ? body.pipe(response) : response.send(body);
    });
    return app.servers.listen(http.createServer(web.set('env', 'test')), LOCAL);
  },
  Fastify: (app, handle) => {
    const web = Fastify().register(fastifyScope(app.scopes, OPTIONS));
    web.addContentTypeParser('*', (_, body, done) => void body.resume().on('end', () => done(null)));
    web.register(async (inner) => inner.all('/*', (_, reply) => handle(reply.raw)));
    return serveFastify(app.servers, web, LOCAL);
  },
};

describe.each(Object.entries(FRAMEWORKS))('requestScope on %s', (_, serve) => {
  it('keeps concurrent requests on reused connections apart, with their bodies late', async () => {
    const { app, log, user } = await shop();
    const { port } = await serve(app, async () => [user(), await sleep(Math.random() * 4).then(user)].join());
    const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });
    onTestFinished(() => agent.destroy());
    const post = async (path: string) => {
      const request = http.request({ ...LOCAL, port, path, agent, method: 'POST', headers: { 'content-type': 'a/b' } });
      request.on('socket', () => (request.flushHeaders(), setTimeout(() => request.end('body'), 3)));
      return text((await once(request, 'response'))[0]);
    };
    const paths = Array.from({ length: 40 }, (_, index) => `/${index}`);
    expect(await Promise.all(paths.map(post))).toEqual(paths.map((path) => `shop${path},shop${path}`));
    await until(() => log.length === 40);
    expect(log.toSorted()).toEqual(paths.map((path) => `shop${path} ok`).sort());
  });

  it('ends with an error for a 500 or a torn stream, and without waiting for a slow reader', async () => {
    const { app, log, user } = await shop();
    const bodies = {
      'shop/fail': throwing(),
      'shop/stream': () => new PassThrough(),
      'shop/big': () => Buffer.alloc(2 ** 25),
    };
    let begun = 0;
    const { port } = await serve(app, async () => (begun++, bodies[user()]()));
    for (const [index, path] of ['/fail', '/stream', '/big'].entries()) {
      const client = await dial(port);
      client.socket.pause();
      await client.send(get(path)).then(() => until(() => begun > index));
      if (path === '/stream') client.socket.destroy();
      await until(() => log.length > index);
    }
    expect(log).toEqual([
      'shop/fail The reply had the status 500',
      'shop/stream The reply was never completed',
      'shop/big ok',
    ]);
  });

  it('stays open for a handler whose client has left, and ends before the singletons stop', async () => {
    const { app, log, user } = await shop();
    const begun = gate();
    const { port } = await serve(app, async (response) => {
      begun.open(void user());
      await once(response, 'close').then(() => sleep(30));
      return String(log.push(`saved ${user()}`));
    });
    const client = await dial(port);
    await client.send(get('/ada')).then(() => begun);
    client.socket.destroy();
    expect([(await app.stop()).ok, log]).toEqual([true, ['saved shop/ada', 'shop/ada ok', 'db closed']]);
  });
});

it("works with Fastify's inject() and its onResponse hooks, and logs a hook that fails", async () => {
  const { app, log, user } = await shop(throwing());
  const web = Fastify().register(fastifyScope(app.scopes, OPTIONS)).get('/', user);
  web.addHook('onResponse', async () => void log.push(user()));
  expect((await web.inject('/')).body).toBe('shop/');
  expect([(await until(() => app.eventsOf('error')[0])).source, log]).toEqual(['session.onShutdown', ['shop/']]);
});

it('stays open for the handler of a cancelled HTTP/2 stream', async () => {
  const { app, log, user } = await shop();
  const begun = gate();
  const open = requestScope(app.scopes, OPTIONS);
  const handle = (response) => {
    begun.open(void user());
    void once(response, 'close')
      .then(() => sleep(20))
      .then(() => response.end(String(log.push(`saved ${user()}`))));
  };
  const server = http2.createServer((request: any, response: any) => open(request, response, () => handle(response)));
  const session = http2.connect(`http://127.0.0.1:${(await app.servers.listen(server, LOCAL)).port}`);
  const stream = session.request();
  await begun.then(() => stream.close(http2.constants.NGHTTP2_CANCEL));
  expect([(await app.stop()).ok, log]).toEqual([true, ['saved shop/', 'shop/ ok', 'db closed']]);
});

it('keeps nothing of a scope that has ended, even under a timer that was made in it', async () => {
  const { exit, lines } = run([
    '--expose-gc',
    program(`(async () => {
      const refs = [];
      const session = { provide: 'session', scope: 'request', inject: ['db', 'user'], useFactory: () => ({}), onStart: async () => {}, onShutdown() {} };
      const app = tidewell.createApp(root(part('db', []), session, { provide: 'user', scope: 'request' }), { logger: false });
      await app.start();
      const once = (user) => app.scopes.run(async (scope) => {
        refs.push(new WeakRef(user), new WeakRef(await scope.resolve('session')), new WeakRef(scope.container));
        setInterval(Date.now, 1e6).unref();
      }, { values: [['user', user]] });
      for (let index = 0; index < 100; index++) await once({});
      for (let round = 0; round < 3; round++) await sleep(10).then(() => gc());
      say(refs.filter((ref) => ref.deref()).length <= 3);
    })()`),
  ]);
  expect([await exit, lines()]).toEqual([0, ['true']]);
});

it('names a hook that hangs in every scope a few times, with a count', async () => {
  const hung = { provide: 'hung', scope: 'request' as const, useFactory: () => ({}), onShutdown: never };
  const app = await started([hung], { hookTimeout: 1, shutdownTimeout: 50 });
  const fail = (scope) => scope.resolve('hung').then(throwing());
  await Promise.allSettled(Array.from({ length: 500 }, () => app.scopes.run(fail)));
  await sleep(100);
  await app.stop();
  expect(app.eventsOf('error').map(({ source }) => source)).toEqual(
    ['', ' (in 10 scopes)', ' (in 100 scopes)'].map((count) => `hung.onShutdown${count}`),
  );
  expect(app.eventsOf('warning').map(({ message }) => message)).toContainEqual(
    expect.stringMatching(/^hung.onShutdown \(x500\) ran out of time/),
  );
});

it('keeps only a count of hooks that hung long ago', async () => {
  const { exit, lines } = run([
    '--expose-gc',
    program(`(async () => {
      const hung = { provide: 'hung', scope: 'request', useFactory: () => ({}), onShutdown: never };
      const app = tidewell.createApp(root(hung), { logger: false, hookTimeout: 1, shutdownTimeout: 50 });
      await app.start();
      const hang = (length) => Promise.allSettled(Array.from({ length }, () => app.scopes.run((scope) => scope.resolve('hung'))));
      const heapAfter = async (count) => (await hang(count), await sleep(100), await hang(1), gc(), gc(), process.memoryUsage().heapUsed);
      // Compiled code grows the heap in the first two rounds.
      await heapAfter(5000);
      const before = await heapAfter(5000);
      say(((await heapAfter(5000)) - before) / 5000 < 100);
    })()`),
  ]);
  expect([await exit, lines()]).toEqual([0, ['true']]);
});
