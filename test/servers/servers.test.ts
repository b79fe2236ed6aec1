import dns from 'node:dns';
import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as net from 'node:net';
import { join } from 'node:path';
import * as tls from 'node:tls';
import Fastify from 'fastify';
import { serveFastify } from 'tidewell/fastify';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { aborted, appOf, errorOf, gate, node, sleep, started, until } from '../support/index.js';
import { temporary } from '../support/processes.js';
import { certificate, dial, get, LOCAL } from '../support/sockets.js';

/** An app with a database, and a server whose replies the test writes by hand. */
async function serve(server: net.Server, options = {}) {
  const db = { open: true };
  const app = await started([node('db', [], { onShutdown: () => (db.open = false) })], options);
  const replies: http.ServerResponse[] = [];
  server.on('request', (request, reply) => (request.url === '/' ? reply.end('hello') : replies.push(reply)));
  const { port } = await app.servers.listen(server, LOCAL);
  const close = () => (void app.stop(), aborted(app.servers.closing));
  return { app, db, port, close, replies, held: (index = 0) => until(() => replies[index]) };
}

describe('Servers', () => {
  it('drains TCP, TLS and Unix sockets together, and names one that stays', async () => {
    const app = await started([], { drainTimeout: 700 });
    const polite = (socket) => app.servers.closing.addEventListener('abort', () => socket.end('bye'));
    const path = await app.servers.listen(net.createServer(polite), { path: join(temporary(), 's') });
    const secure = await app.servers.listen(tls.createServer(certificate(), polite), LOCAL);
    const deaf = await app.servers.listen(net.createServer(), { ...LOCAL, port: '0' });
    const unix = net.connect(path).toArray();
    const clients = [await dial(secure.port, true), await dial(deaf.port)];
    expect((await app.stop()).cut).toEqual([{ kind: 'connection', name: `a connection to 127.0.0.1:${deaf.port}` }]);
    expect([String(await unix), clients[0].text]).toEqual(['bye', 'bye']);
  });

  it('takes a server that someone else has closed, is closing, or never opened, and lets each say close once', async () => {
    const { app, port, held } = await serve(http.createServer());
    const client = await dial(port);
    await client.send(get('/work'));
    const reply = await held();
    const [closed, unused] = [
      app.servers.manage(http.createServer().listen(LOCAL)),
      app.servers.manage(http.createServer()),
    ];
    const servers = [(reply.socket as any).server, closed, unused];
    const counts = servers.map((server) => ((listener) => (server.on('close', listener), listener))(vi.fn()));
    await once(closed, 'listening').then(() => once(closed.close(), 'close'));
    servers[0].close();
    const stop = app.stop();
    await aborted(app.servers.closing).then(() => reply.end());
    expect((await stop).ok).toBe(true);
    await new Promise(setImmediate);
    expect(counts.map(({ mock }) => mock.calls.length)).toEqual([1, 1, 1]);
  });

  it('drains connections that were made before the server was managed', async () => {
    const app = await started([]);
    const server = http.createServer({ keepAliveTimeout: 60_000 }, (_, reply) => reply.end('hello')).listen(LOCAL);
    await once(server, 'listening');
    const client = await dial((server.address() as net.AddressInfo).port);
    await client.send(get()).then(() => client.got('hello'));
    app.servers.manage(app.servers.manage(server));
    expect((await app.stop()).ok).toBe(true);
    await client.closed;
  });

  it('does not cut in silence a request that began before the server was managed', async () => {
    const app = await started([], { drainTimeout: 50 });
    const server = http.createServer().listen(LOCAL);
    await once(server, 'listening');
    const client = await dial((server.address() as net.AddressInfo).port);
    await Promise.all([once(server, 'request'), client.send(get())]);
    app.servers.manage(server);
    expect(await app.stop()).toMatchObject({ exitCode: 124, cut: [{ name: expect.stringContaining('was managed') }] });
  });

  it('waits for the handler of a cancelled stream on the core HTTP/2 API, and closes a session that says nothing', async () => {
    const app = await started([]);
    const server = http2.createServer();
    const { port } = await app.servers.listen(server, LOCAL);
    const [session, mute] = [http2.connect(`http://127.0.0.1:${port}`), await dial(port)];
    const request = session.request();
    const [stream] = await once(server, 'stream');
    request.close(http2.constants.NGHTTP2_CANCEL);
    void app.stop();
    await Promise.all([once(stream, 'close'), mute.closed]);
    await sleep(50);
    expect(app.state).toBe('draining');
    stream.end();
    expect((await app.stop()).ok).toBe(true);
  });

  it('closes a managed server that begins to listen only during the drain', async () => {
    const { app, port, close, held } = await serve(http.createServer());
    const late = app.servers.manage(http.createServer());
    await (
      await dial(port)
    )
      .send(get('/work'))
      .then(() => held())
      .then(close);
    await once(late.listen(LOCAL), 'listening').then(() => new Promise(setImmediate));
    expect(late.listening).toBe(false);
  });

  it('rolls back when the port is taken, and refuses what it cannot serve', async () => {
    const { app: other, port } = await serve(http.createServer());
    const app = appOf([
      node('api', [], { onStart: () => app.servers.listen(http.createServer(), { ...LOCAL, port }) }),
    ]);
    await expect(app.start()).rejects.toMatchObject({ cause: { code: 'EADDRINUSE' } });
    await expect(app.servers.listen(http.createServer(), LOCAL)).rejects.toMatchObject({
      code: 'TIDEWELL_WRONG_STATE',
    });
    for (const options of [{}, { port: 'http' }, { port: 70_000 }])
      await expect(other.servers.listen(http.createServer(), options)).rejects.toMatchObject({
        code: 'TIDEWELL_BAD_OPTION',
      });
    expect(errorOf(() => other.servers.manage((() => 0) as any)).message).toContain('createServer(expressApp)');
  });

  it("drains both of Fastify's listeners on localhost, and then runs its close hooks", async () => {
    const real = dns.lookup;
    const both = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    const lookup = (host, ...rest) =>
      host !== 'localhost'
        ? (real as any)(host, ...rest)
        : rest[0]?.all
          ? rest.at(-1)(null, both)
          : (real as any)('127.0.0.1', ...rest);
    vi.spyOn(dns, 'lookup').mockImplementation(lookup as any);
    onTestFinished(() => void vi.restoreAllMocks());
    const log: string[] = [];
    const [entered, finish] = [gate(), gate()];
    const app = await started([node('db', [], { onShutdown: () => log.push('db') })]);
    const fastify = Fastify()
      .get('/', () => 'hello')
      .get('/work', () => (entered.open(), finish.then(() => log.push('request'))));
    fastify.addHook('onClose', async () => log.push('fastify'));
    const { port } = await serveFastify(app.servers, fastify, { port: 0 });
    const [busy, idle] = [await dial(port, false, '127.0.0.2'), await dial(port, false, '127.0.0.2')];
    await Promise.all([busy.send(get('/work')), entered, idle.send(get()).then(() => idle.got('hello'))]);
    const stop = app.stop();
    await aborted(app.servers.closing).then(() => sleep(50));
    await idle.send(get()).then(() => idle.closed);
    finish.open();
    expect([(await stop).ok, log, idle.replies()]).toEqual([
      true,
      ['request', 'fastify', 'db'],
      ['200 keep-alive', '200 close'],
    ]);
  });
});

it('lets go of a server that has closed or failed to listen, and drains it if it listens again', async () => {
  const { app, port } = await serve(http.createServer());
  const server = http.createServer((_, reply) => void sleep(50).then(() => reply.end('done')));
  await expect(app.servers.listen(http.createServer(), { ...LOCAL, port })).rejects.toMatchObject({
    code: 'EADDRINUSE',
  });
  await app.servers.listen(server, LOCAL);
  await once(server.close(), 'close');
  expect(app.inspect().servers).toHaveLength(1);

  await once(server.listen(LOCAL), 'listening');
  const client = await dial((server.address() as net.AddressInfo).port);
  await Promise.all([once(server, 'request'), client.send(get())]);
  expect((await app.stop()).ok).toBe(true);
  await client.closed;
  expect([server.listening, client.replies()]).toEqual([false, ['200 close']]);
});
