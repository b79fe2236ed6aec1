import { createServer, request } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import express from 'express';
import Fastify from 'fastify';
import { createRequire } from 'node:module';
import { mountHealth } from 'tidewell';
import { healthRoutes } from 'tidewell/express';
import { healthRoutes as fastifyRoutes, serveFastify } from 'tidewell/fastify';
import { describe, expect, it } from 'vitest';
import { appOf, errorOf, gate, node, started, throwing, until } from '../support/index.js';
import { dial, get } from '../support/sockets.js';

const express4 = createRequire(import.meta.url)('express4');
const LOCAL = { port: 0, host: '127.0.0.1' };
type TestApp = ReturnType<typeof appOf>;

const mounts: Record<string, (app: TestApp) => Promise<unknown> | undefined> = {
  'Express 4': (app) => app.servers.listen(createServer(express4().use(healthRoutes(app.health))), LOCAL),
  'Express 5': (app) => app.servers.listen(createServer(express().use(healthRoutes(app.health))), LOCAL),
  'Fastify 5': (app) => serveFastify(app.servers, Fastify().register(fastifyRoutes(app.health)) as any, LOCAL),
  mountHealth: (app) =>
    app.servers.listen(
      mountHealth(
        createServer((_, reply) => reply.writeHead(404).end()),
        app.health,
      ),
      LOCAL,
    ),
  'the probe port': () => undefined,
};

describe.each(Object.entries(mounts))('the routes through %s', (name, mount) => {
  async function serve(providers, health = {}) {
    const starting = gate();
    const app = appOf([...providers, node('slow', [], { onStart: () => starting })], {
      drainDelay: '1h',
      shutdownTimeout: '2h',
      health: { ...health, ...(name === 'the probe port' && LOCAL) },
    });
    await mount(app);
    const start = app.start();
    const { address } = await until(() => app.eventsOf('listening')[0]);
    const ask = (path, options = {}) =>
      new Promise<any>((resolve, reject) => {
        request(`http://${address}${path}`, { agent: false, ...options }, (reply) => {
          void reply
            .toArray()
            .then((chunks) => resolve({ code: reply.statusCode, headers: reply.headers, text: chunks.join('') }));
        })
          .on('error', reject)
          .end();
      });
    const summary = (...paths) =>
      Promise.all(paths.map((path) => ask(path).then(({ code, text }) => `${code} ${JSON.parse(text).status}`)));
    return { app, ask, summary, finishStart: () => (starting.open(), start) };
  }

  it('follow the app from start to drain', async () => {
    let up = true;
    const { app, summary, finishStart } = await serve([node('db', [], { readiness: () => up })]);
    const all = () => summary('/readyz', '/startupz', '/healthz', '/livez');
    expect(await all()).toEqual(['503 starting', '503 starting', '200 ok', '200 ok']);
    await finishStart();
    expect(await all()).toEqual(['200 ok', '200 ok', '200 ok', '200 ok']);
    up = false;
    expect(await all()).toEqual(['503 error', '200 ok', '200 ok', '200 ok']);
    await app.suspend();
    expect(await all()).toEqual(['503 suspended', '200 ok', '200 ok', '200 ok']);
    void app.stop();
    expect(await all()).toEqual(['503 shutting_down', '200 ok', '200 ok', '200 ok']);
  });

  it('give one body and one set of headers, to GET and HEAD with any query, and never 304', async () => {
    const { ask, finishStart } = await serve([
      node('db', [], { readiness: () => 1 }),
      node('cache', [], { readiness: { run: throwing(), critical: false } }),
    ]);
    await finishStart();
    const [info, error] = [{ 'db.readiness': { status: 'up' } }, { 'cache.readiness': { status: 'down' } }];
    const reply = await ask('/readyz?x=1', { headers: { 'if-none-match': '*' } });
    expect([reply.code, JSON.parse(reply.text)]).toEqual([
      200,
      { status: 'degraded', info, error, details: { ...info, ...error } },
    ]);
    expect(reply.headers).toMatchObject({
      'cache-control': 'no-store',
      'content-type': 'application/json',
      'content-length': String(reply.text.length),
    });
    expect(reply.headers.etag).toBeUndefined();
    expect(await ask('/readyz', { method: 'HEAD' })).toMatchObject({ code: 200, text: '' });
    for (const other of [ask('/readyz', { method: 'POST' }), ask('/readyz/more'), ask('/constructor')])
      expect((await other).code).toBe(404);
  });

  it('take a path with or without a slash at its end, and as an environment file has it', async () => {
    const { summary, finishStart } = await serve([], { paths: { readiness: '"/ready/"\r', liveness: ' ' } });
    await finishStart();
    expect(await summary('/ready', '/ready/', '/healthz/?x=1')).toEqual(['200 ok', '200 ok', '200 ok']);
  });

  it('can be moved', async () => {
    const { ask, summary, finishStart } = await serve([], { paths: { readiness: '/ready', liveness: [] } });
    await finishStart();
    expect([await summary('/ready'), (await ask('/readyz')).code, (await ask('/healthz')).code]).toEqual([
      ['200 ok'],
      404,
      404,
    ]);
  });
});

it('keeps the probe port up through the last hook, and fails the start if it is taken', async () => {
  let code;
  const app = await started([node('db', [], { onShutdown: async () => (code = (await fetch(url)).status) })], {
    health: LOCAL,
  });
  const url = `http://${app.eventsOf('listening')[0].address}/healthz`;
  await expect(appOf([], { health: { ...LOCAL, port: new URL(url).port } }).start()).rejects.toMatchObject({
    cause: { code: 'EADDRINUSE' },
  });
  await app.stop();
  expect(code).toBe(200);
  await expect(fetch(url)).rejects.toThrow();
});

it('drains a probe on a server that was managed before it was mounted', async () => {
  const app = await started([], { drainTimeout: '3s' });
  const server = createServer();
  const client = await dial((await app.servers.listen(server, LOCAL)).port);
  mountHealth(server, app.health);
  await client.send(get('/readyz')).then(() => client.got('"ok"'));
  expect((await app.stop()).cut).toEqual([]);
});

it("passes an auth hook at Fastify's root with mountHealth, and not with healthRoutes", async () => {
  const app = await started([]);
  const guarded = () => Fastify().addHook('onRequest', async (_, reply) => reply.code(401).send());
  const [routed, mounted] = [guarded().register(fastifyRoutes(app.health)), guarded()];
  mountHealth(mounted.server, app.health);
  const codeOf = async (fastify) => {
    const { port } = await serveFastify(app.servers, fastify, LOCAL);
    return (await fetch(`http://127.0.0.1:${port}/readyz`)).status;
  };
  expect([await codeOf(routed), await codeOf(mounted)]).toEqual([401, 200]);
});

it('refuses what it cannot mount or route', () => {
  expect(errorOf(() => mountHealth(createHttp2Server(), appOf([]).health)).message).toContain('For HTTP/2');
  for (const readiness of ['ready', '/healthz', '/:id'])
    expect(errorOf(() => appOf([], { health: { paths: { readiness } } })).code).toBe('TIDEWELL_BAD_OPTION');
});
