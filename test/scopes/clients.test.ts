import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import websocket from '@fastify/websocket';
import express from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import Fastify from 'fastify';
import { requestScope } from 'tidewell/express';
import { requestScope as fastifyScope, serveFastify } from 'tidewell/fastify';
import { describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { aborted, boom, errorOf, gate, never, sleep, until } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';
import { bank, FRAMEWORKS, pool } from './frameworks.js';

/** More than the buffers of a socket take. */
const HUGE = Buffer.alloc(2 ** 24);
const ask = (port: number, path: string) => fetch(`http://127.0.0.1:${port}${path}`).then((reply) => reply.text());

describe.each(Object.entries(FRAMEWORKS))('on %s', (_, serve) => {
  it("runs each step in its own request's scope, behind steps that go on from a pool's callback", async () => {
    const { app, path } = await bank();
    const query = pool();
    const strangers: string[] = [];
    const step = (request, next) => {
      if (path() !== (request.originalUrl ?? request.url)) strangers.push(path());
      query(next);
    };
    const handle = () => (path().startsWith('/fail') ? Promise.reject(boom) : sleep(20).then(path));
    const { port } = await serve(app, { step, handle, onError: path });
    const paths = ['/ada', '/bob', '/fail', '/cy'];
    expect([await Promise.all(paths.map((each) => ask(port, each))), strangers]).toEqual([paths, []]);
  });

  it("gives a pool's callback the right scope through scopes.of", async () => {
    const { app } = await bank();
    const query = pool();
    const handle = (request) =>
      new Promise<any>((resolve) => query(() => resolve(app.scopes.of(request).resolve('transaction'))));
    const { port } = await serve(app, { handle: (request) => handle(request).then(({ path }) => path) });
    expect([await ask(port, '/ada'), await ask(port, '/bob')]).toEqual(['/ada', '/bob']);
  });

  it('commits the pipelined requests of a client that has left, as their handlers reply', async () => {
    const { app, begun, ends, path } = await bank();
    const left = gate();
    const { port } = await serve(app, { handle: () => (path(), left.then(() => 'ok')) });
    const client = await dial(port);
    await client.send(get('/a').repeat(12)).then(() => until(() => begun.length === 12));
    client.socket.destroy();
    await sleep(150).then(() => left.open());
    await until(() => ends.length === 12);
    expect(new Set(ends)).toEqual(new Set(['/a committed']));
  });

  it('holds no scope for a client that never reads', async () => {
    const { app, ends, path } = await bank({ drainTimeout: 200 });
    const bodies = { '/huge': () => HUGE, '/small': () => 'ok', '/stream': () => Readable.from([HUGE, HUGE]) };
    const { port } = await serve(app, { handle: () => bodies[path()]() });
    const client = await dial(port);
    client.socket.pause();
    await client.send(get('/huge') + get('/small') + get('/stream'));
    await until(() => ends.length === 3);
    expect(ends.toSorted()).toEqual(['/huge committed', '/small committed', '/stream rolled back']);
  });

  it('commits a compressed reply that is never read', async () => {
    const { app, ends, path } = await bank();
    const body = randomBytes(12e6).toString('base64');
    const { port } = await serve(app, { handle: () => (path(), body), isCompressed: true });
    const client = await dial(port);
    client.socket.pause();
    await client.send('GET /report HTTP/1.1\r\nHost: test\r\nAccept-Encoding: gzip\r\n\r\n');
    expect(await until(() => ends[0])).toBe('/report committed');
  });

  it('tells a handler that its scope was ended under it', async () => {
    const { app, begun, path } = await bank({ drainTimeout: 50 });
    const told = gate<unknown>();
    const handle = async () => {
      const { signal } = (path(), app.scopes.current!);
      await aborted(signal);
      told.open(signal.reason.message);
      return never();
    };
    const client = await dial((await serve(app, { handle })).port);
    await client.send(get()).then(() => until(() => begun[0]));
    client.socket.destroy();
    expect(await told).toBe('The reply was never completed');
  });

  it('warns once that scopes with hooks were ended under their handlers', async () => {
    const { app, begun, ends, path } = await bank({ drainTimeout: 50 });
    const reached: string[] = [];
    const handle = ({ url }) => (reached.push(url), url === '/poll' || path(), never());
    const { port } = await serve(app, { handle });
    for (const url of ['/poll', '/a?secret', '/b']) {
      const client = await dial(port);
      await client.send(get(url)).then(() => until(() => reached.includes(url)));
      client.socket.destroy();
      await until(() => ends.length === begun.length);
    }
    expect(app.eventsOf('warning').map(({ message }) => message)).toEqual([
      expect.stringMatching(/^The handler of GET \/a had not replied 50 ms after its client left.*scope\.signal/),
    ]);
  });

  it('ends every scope exactly once and mixes no two, however clients pipeline, stall and leave', async () => {
    const request = fc.record({
      body: fc.constantFrom('small', 'small', 'huge', 'stream', 'error'),
      ms: fc.nat(30),
    });
    const visit = fc.record({
      requests: fc.array(request, { minLength: 1, maxLength: 5 }),
      reads: fc.boolean(),
      leavesAfter: fc.option(fc.nat(40), { freq: 3 }),
    });
    const { app, begun, ends, path } = await bank({ drainTimeout: 150 });
    const query = pool();
    const strangers: string[] = [];
    const look = ({ url, originalUrl = url }) => {
      if (app.scopes.current && path() !== originalUrl) strangers.push(`${originalUrl} saw ${path()}`);
    };
    const bodies = { small: () => 'ok', huge: () => HUGE, stream: () => Readable.from([HUGE]) };
    const handle = async (given) => {
      const [, body, ms] = (given.originalUrl ?? given.url).split('/');
      look(given);
      await sleep(Number(ms));
      look(given);
      return body === 'error' ? Promise.reject(boom) : bodies[body]();
    };
    const step = (given, next) => (look(given), query(next));
    const { port } = await serve(app, { step, handle });

    let count = 0;
    const run = async ({ requests, reads, leavesAfter }) => {
      const { socket, send } = await dial(port);
      socket.removeAllListeners('data');
      if (!reads) socket.pause();
      // A stream that a connected client does not read is still the server's work.
      const leaves = leavesAfter ?? (!reads && requests.some(({ body }) => body === 'stream') ? 300 : null);
      await send(requests.map(({ body, ms }) => get(`/${body}/${ms}/${count++}`)).join(''));
      if (leaves !== null) await sleep(leaves).then(() => socket.destroy());
      return socket;
    };
    const property = fc.asyncProperty(fc.array(visit, { minLength: 2, maxLength: 4 }), async (visits) => {
      const sockets = await Promise.all(visits.map(run));
      await sleep(60);
      await until(() => ends.length >= begun.length);
      for (const socket of sockets) socket.destroy();
    });
    await fc.assert(property, { seed: 23, numRuns: 10, endOnFailure: true });
    await app.stop();
    expect(begun.length).toBeGreaterThan(40);
    expect([ends.map((end) => end.split(' ')[0]).sort(), strangers]).toEqual([[...new Set(begun)].sort(), []]);
  });
});

it.each([
  ['Express 5', express, express4],
  ['Express 4', express4, express],
])(
  "on %s, keeps apart param callbacks, another copy's router, and what has no scope yet",
  async (_, own: any, other: any) => {
    const { app, path } = await bank();
    const query = pool();
    const pooled = (_, __, next) => query(next);
    const web = own()
      .use('/early', (_, __, next) => query(() => next(boom)))
      .use(requestScope(app.scopes));
    web.get('/first', pooled, (_, reply) => (path(), reply.flushHeaders()));
    const loaders = own
      .Router()
      .param('a', pooled)
      .param('b', (_, reply) => reply.send(path()));
    web.use(
      '/param',
      loaders.get('/:a/:b', () => undefined),
    );
    web.use(other.Router().get('/other', pooled, (_, reply) => reply.send(path())));
    web.use((error, _, reply, next) => (error ? reply.send(errorOf(path).code) : next()));
    const { port } = await app.servers.listen(createServer(web), LOCAL);
    await fetch(`http://127.0.0.1:${port}/first`);
    const answers = await Promise.all(['/param/1/2', '/other', '/early'].map((each) => ask(port, each)));
    expect(answers).toEqual(['/param/1/2', '/other', 'TIDEWELL_NO_SCOPE']);
  },
);

it('on Fastify, keeps apart the not-found handler, and what has no scope yet', async () => {
  const { app, path } = await bank();
  const query = pool();
  const web = Fastify().addHook('onRequest', ({ url }, _, next) =>
    url === '/early' ? query(() => next(boom)) : next(),
  );
  await web.register(fastifyScope(app.scopes));
  web.setNotFoundHandler(path).setErrorHandler((_, __, reply) => reply.send(errorOf(path).code));
  web.get('/first', (_, { raw }) => query(() => (path(), raw.flushHeaders())));
  web.get('/missing', (_, reply) => query(() => reply.callNotFound())).get('/early', path);
  const { port } = await serveFastify(app.servers, web, LOCAL);
  await fetch(`http://127.0.0.1:${port}/first`);
  expect([await ask(port, '/missing'), await ask(port, '/early')]).toEqual(['/missing', 'TIDEWELL_NO_SCOPE']);
});

it('on Fastify, stays open for a stream that a hook puts in place of the reply', async () => {
  const { app, ends, path } = await bank();
  const web = await Fastify().register(fastifyScope(app.scopes));
  web.get('/', { onSend: async () => Readable.from([HUGE, HUGE]) }, path);
  const client = await dial((await serveFastify(app.servers, web, LOCAL)).port);
  client.socket.pause();
  await client.send(get()).then(() => sleep(300));
  client.socket.destroy();
  expect(await until(() => ends[0])).toBe('/ rolled back');
});

it('rolls back at once when Express tears a reply after an error', async () => {
  const { app, ends, path } = await bank({ drainTimeout: '1h' });
  const web = express().set('env', 'test').use(requestScope(app.scopes));
  web.use((_, reply, next) => reply.write(path(), () => next(boom)));
  await (await dial((await app.servers.listen(createServer(web), LOCAL)).port)).send(get());
  expect(await until(() => ends[0])).toBe('/ rolled back');
});

it('leaves a handler in a scope that a middleware has opened around it', async () => {
  const { app } = await bank();
  const web = express().use(requestScope(app.scopes));
  web.use((_, reply, next) => app.scopes.run(() => (next(), once(reply, 'finish'))));
  web.use((request, reply) => reply.send(app.scopes.current !== app.scopes.of(request)));
  expect(await ask((await app.servers.listen(createServer(web), LOCAL)).port, '/')).toBe('true');
});

it('stays open for a middleware that has work of its own to do as the reply is ended', async () => {
  const { app, ends, path } = await bank();
  const web = express().use(requestScope(app.scopes));
  web.use((_, reply: any, next) => {
    const { end } = reply;
    reply.end = () => void sleep(250).then(() => end.call(reply, `saved ${path()}`));
    next();
  });
  web.use((_, reply) => reply.end(path()));
  expect(await ask((await app.servers.listen(createServer(web), LOCAL)).port, '/ada')).toBe('saved /ada');
  expect(await until(() => ends[0])).toBe('/ada committed');
});

it.each(['its client', 'a stop'])("ends an upgrade's scope when %s closes the socket", async (closer) => {
  const { app, ends, path } = await bank();
  const web = await Fastify().register(fastifyScope(app.scopes)).register(websocket);
  web.get('/chat', { websocket: true }, (socket) => socket.send(path()));
  const client = new WebSocket(`ws://127.0.0.1:${(await serveFastify(app.servers, web, LOCAL)).port}/chat`);
  await once(client, 'message');
  expect(ends).toEqual([]);
  if (closer === 'a stop') expect((await app.stop()).ok).toBe(true);
  else client.close();
  expect(await until(() => ends[0])).toBe('/chat committed');
});

it('refuses scopes.of for what has no scope', async () => {
  const { app } = await bank();
  expect(() => app.scopes.of({})).toThrow(/^TIDEWELL_NO_SCOPE: .*Mount requestScope/);
});

it("aborts a scope's signal as it ends, with its error, before its hooks", async () => {
  const { app } = await bank();
  const [early, late] = await app.scopes.run((scope) => [scope.signal.aborted, scope] as const);
  expect([early, late.signal.reason.name]).toEqual([false, 'AbortError']);
  const reasons: unknown[] = [];
  const failing = app.scopes.run(({ signal }) => {
    signal.addEventListener('abort', () => reasons.push(signal.reason));
    throw boom;
  });
  await expect(failing).rejects.toBe(boom);
  expect(reasons).toEqual([boom]);
});
