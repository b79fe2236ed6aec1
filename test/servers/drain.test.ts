import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import { Server as SocketIo } from 'socket.io';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { aborted, blockLoop, node, sleep, started, until } from '../support/index.js';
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

describe.each([
  ['HTTP', false, () => http.createServer()],
  ['HTTPS', true, () => https.createServer(certificate())],
  ["HTTP/2's fallback to HTTP/1", true, () => http2.createSecureServer({ ...certificate(), allowHTTP1: true })],
])('draining %s', (_, secure, create) => {
  it('answers a request that is being handled, closes the database afterwards, and refuses new connections', async () => {
    const { app, db, port, close, held } = await serve(create());
    const client = await dial(port, secure);
    await client.send(get('/work'));
    const reply = await held();
    await close();
    await expect(dial(port, secure)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    reply.end(String(db.open));
    await client.closed;
    expect([client.replies(), client.text.slice(-4), client.error]).toEqual([['200 close'], 'true', undefined]);
    expect([await app.stop(), db.open]).toMatchObject([{ ok: true, cut: [] }, false]);
  });

  it('answers a socket that was idle or never used, and closes those that stay so', async () => {
    const { app, port, close } = await serve(create());
    const [fresh, idle, silent, quiet, mute] = await Promise.all(
      [secure, secure, secure, secure, false].map((kind) => dial(port, kind)),
    );
    for (const client of [idle, quiet]) await client.send(get()).then(() => client.got('hello'));
    await close();
    await Promise.all([fresh.send(get()), idle.send(get())]);
    expect((await app.stop()).ok).toBe(true);
    await Promise.all([fresh, idle, silent, quiet, mute].map(({ closed }) => closed));
    expect([fresh, idle, quiet].map((client) => client.replies())).toEqual([
      ['200 close'],
      ['200 keep-alive', '200 close'],
      ['200 keep-alive'],
    ]);
  });

  it('waits beyond the grace for a request whose head or body is still arriving', async () => {
    const { app, port, close, held } = await serve(create());
    const [head, body, idle] = await Promise.all([1, 2, 3].map(() => dial(port, secure)));
    await head.send('GET / HTTP/1.1\r\n');
    await body.send('POST /work HTTP/1.1\r\nHost: test\r\nContent-Length: 4\r\n\r\nab');
    const reply = await held();
    reply.req.pipe(reply);
    await close();
    await idle.closed;
    await Promise.all([head.send('Host: test\r\n\r\n'), body.send('cd')]);
    expect((await app.stop()).ok).toBe(true);
    await Promise.all([head.got('hello'), body.got('cd')]);
  });

  it('flushes 32 MiB to a slow reader', async () => {
    const { app, port, close, held } = await serve(create());
    const [client, idle] = [await dial(port, secure), await dial(port, secure)];
    client.socket.pause();
    await client.send(get('/big'));
    (await held()).end(Buffer.alloc(2 ** 25, 'x'));
    await close();
    await idle.closed;
    client.socket.resume();
    await client.closed;
    expect(client.text.length - client.text.indexOf('\r\n\r\n') - 4).toBe(2 ** 25);
    expect((await app.stop()).ok).toBe(true);
  });

  it('answers every pipelined request, and says close on the last alone', async () => {
    const { port, close, held, replies } = await serve(create());
    const [before, during] = [await dial(port, secure), await dial(port, secure)];
    await before.send(get('/a') + get('/b'));
    await held(1);
    await close();
    await Promise.all([before.send(get('/c')), during.send(get() + get())]);
    await held(2);
    for (const reply of replies) reply.end();
    await Promise.all([before.closed, during.closed]);
    expect([before.replies(), during.replies()]).toEqual([
      ['200 keep-alive', '200 keep-alive', '200 close'],
      ['200 keep-alive', '200 close'],
    ]);
  });

  it('cuts, counts and names what outlasts drainTimeout', async () => {
    const { app, db, port, held } = await serve(create(), { drainTimeout: 100, slowHookAfter: 10 });
    const [hung, partial] = [await dial(port, secure), await dial(port, secure)];
    await Promise.all([partial.send('GET /'), hung.send(get('/report?token=secret'))]);
    await held();
    const report = await app.stop();
    await Promise.all([hung.closed, partial.closed]);
    expect(report).toMatchObject({
      exitCode: 124,
      cut: [{ kind: 'request', name: 'GET /report' }, { kind: 'connection' }],
    });
    expect((report.errors[0] as Error).message).toContain('cut 2: GET /report, a request that was still arriving.');
    expect([db.open, app.eventsOf('drain:slow').length]).toEqual([false, 1]);
  });
});

describe('draining HTTP/1', () => {
  it.each([
    [['queue:mail'], 'raise drainTimeout. If it awaits a job or tick of this app, queue:mail had already closed.'],
    [[], 'raise drainTimeout.'],
  ])('names the consumers that a request which is cut may have been waiting for: %j', async (names, ending) => {
    const { app, port, held } = await serve(http.createServer(), { drainTimeout: 50 });
    for (const name of names) app.lifecycle.intakes.add({ name });
    await (await dial(port)).send(get('/report')).then(() => held());
    const { message } = (await app.stop()).errors[0] as Error;
    expect(message.slice(-ending.length)).toBe(ending);
  });

  it('serves as usual during the delay, with keep-alive on', async () => {
    const { app, port } = await serve(http.createServer(), { drainDelay: '10s' });
    void app.stop();
    await until(() => app.eventsOf('drain:delay')[0]);
    const client = await dial(port);
    await client.send(get()).then(() => client.got('hello'));
    expect([client.replies(), app.servers.closing.aborted]).toEqual([['200 keep-alive'], false]);
  });

  it('keeps resources open for the handler of a client that has left', async () => {
    const { app, db, port, close, held } = await serve(http.createServer());
    const client = await dial(port);
    await client.send(get('/work'));
    const reply = await held();
    client.socket.destroy();
    await Promise.all([once(reply, 'close'), close()]);
    await sleep(50);
    expect(db.open).toBe(true);
    reply.end();
    expect((await app.stop()).ok).toBe(true);
  });

  it('does not count a handler that never answers a departed client as a failure', async () => {
    const { app, port, close, held } = await serve(http.createServer(), { drainTimeout: 300 });
    const client = await dial(port);
    await client.send(get('/work')).then(() => held());
    await close();
    client.socket.destroy();
    expect(await app.stop()).toMatchObject({ ok: true, cut: [] });
  });

  it('reads a request that arrived while the event loop was blocked past the grace', async () => {
    const { port, close } = await serve(http.createServer());
    const client = await dial(port);
    await close();
    await new Promise(setImmediate);
    client.socket.write(get());
    blockLoop(600);
    await client.closed;
    expect(client.replies()).toEqual(['200 close']);
  });

  it('accepts the connections that are queued as the listener closes', async () => {
    const { port, close } = await serve(http.createServer());
    const dialling = Array.from({ length: 30 }, () => dial(port));
    await new Promise((resolve) => process.nextTick(resolve));
    await close();
    const clients = await Promise.all(dialling);
    await Promise.all(clients.map((client) => client.send(get()).then(() => client.closed)));
    expect(clients.flatMap((client) => client.replies())).toEqual(Array(30).fill('200 close'));
  });

  it('does not act on a request sent after the client was told that the connection closes', async () => {
    const { port, close, held, replies } = await serve(http.createServer());
    const client = await dial(port);
    await client.send(get('/first'));
    const reply = await held();
    await close();
    reply.write('begun');
    await client.got('begun').then(() => client.send(get('/second')));
    await sleep(50);
    reply.end();
    await client.closed;
    expect(replies).toHaveLength(1);
  });

  it('follows a request through checkContinue, and one that is answered before its body has come', async () => {
    const server = http.createServer().on('checkContinue', (request, reply) => server.emit('request', request, reply));
    const { app, port, close, held } = await serve(server);
    const [expecting, early] = [await dial(port), await dial(port)];
    await expecting.send('POST /work HTTP/1.1\r\nHost: test\r\nExpect: 100-continue\r\nContent-Length: 0\r\n\r\n');
    await early.send('POST / HTTP/1.1\r\nHost: test\r\nContent-Length: 2\r\n\r\na').then(() => early.got('hello'));
    const reply = await held();
    await close();
    expect(app.inspect().open).toContainEqual({ kind: 'request', name: 'POST /work' });
    await early.send('b');
    reply.end();
    expect((await app.stop()).ok).toBe(true);
  });

  it('closes a socket whose only stray bytes are the blank line that old clients send after a body', async () => {
    const { app, port } = await serve(http.createServer({ keepAliveTimeout: 60_000 }), { drainTimeout: '3s' });
    const client = await dial(port);
    await client.send(get()).then(() => client.got('hello'));
    await client.send('\r\n');
    expect((await app.stop()).cut).toEqual([]);
  });

  it.each([
    (reply) => reply.setHeader('Connection', 'keep-alive'),
    (reply) => reply.writeHead(200, 'OK', { Connection: 'keep-alive' }),
    (reply) => reply.writeHead(200, ['Set-Cookie', 'connection', 'Connection', 'keep-alive']),
  ])("overrules a handler's own keep-alive header: %#", async (keepAlive) => {
    const { port, close, held } = await serve(http.createServer());
    const client = await dial(port);
    await client.send(get('/work'));
    const reply = await held();
    await close();
    keepAlive(reply).end();
    await client.closed;
    expect(client.replies()).toEqual(['200 close']);
  });

  it('tells an event stream first, and waits for it', async () => {
    const { app, port, held } = await serve(http.createServer());
    const client = await dial(port);
    await client.send(get('/events'));
    const reply = (await held()).writeHead(200, { 'content-type': 'text/event-stream', connection: 'keep-alive' });
    reply.write('data: hi\n\n');
    app.servers.closing.addEventListener('abort', () => void setTimeout(() => reply.end('data: bye\n\n'), 20));
    expect((await app.stop()).ok).toBe(true);
    await client.got('data: bye');
  });

  it('gives WebSockets until drainTimeout', async () => {
    const server = http.createServer();
    const { app, port } = await serve(server, { drainTimeout: 800 });
    new WebSocketServer({ server }).on(
      'connection',
      (socket, { url }) => url === '/polite' && app.servers.closing.addEventListener('abort', () => socket.close(1001)),
    );
    const clients = ['polite', 'deaf?key=1'].map((path) => new WebSocket(`ws://127.0.0.1:${port}/${path}`));
    await Promise.all(clients.map((client) => once(client, 'open')));
    const codes = Promise.all(clients.map(async (client) => (await once(client, 'close'))[0]));
    expect((await app.stop()).cut).toEqual([{ kind: 'connection', name: 'GET /deaf (upgraded)' }]);
    expect(await codes).toEqual([1001, 1006]);
  });

  it.each(['polling', 'websocket'])('lets socket.io say goodbye over %s', async (transport) => {
    const server = http.createServer();
    const { app, port } = await serve(server);
    const sockets = new SocketIo(server);
    const client = io(`http://127.0.0.1:${port}`, { transports: [transport], reconnection: false });
    await new Promise<void>((resolve) => client.on('connect', resolve));
    const bye = new Promise((resolve) => client.on('bye', resolve));
    app.servers.closing.addEventListener(
      'abort',
      () => (sockets.emit('bye', 'restarting'), sockets.disconnectSockets(true)),
    );
    expect([(await app.stop()).cut, await bye]).toEqual([[], 'restarting']);
    await sockets.close();
  });
});

describe.each([
  ['plain', 'http', () => http2.createServer()],
  ['TLS', 'https', () => http2.createSecureServer({ ...certificate(), allowHTTP1: true })],
])('draining %s HTTP/2', (_, scheme, create) => {
  const open = async (port) => {
    const session = http2
      .connect(`${scheme}://127.0.0.1:${port}`, { rejectUnauthorized: false })
      .on('error', () => undefined);
    onTestFinished(() => session.destroy());
    await once(session, 'remoteSettings');
    return session;
  };
  const text = async (stream) => (await stream.toArray()).join('');

  it('sends GOAWAY, and finishes open streams and those on the wire', async () => {
    const { app, port, close, held } = await serve(create());
    const [session, idle] = [await open(port), await open(port)];
    const slow = text(session.request({ ':path': '/work' }));
    const reply = await held();
    const told = Promise.all([once(session, 'goaway'), once(idle, 'close')]);
    await close();
    expect(await text(session.request({ ':path': '/' }))).toBe('hello');
    await told;
    reply.end('done');
    expect([await slow, (await app.stop()).ok]).toEqual(['done', true]);
  });

  it('names a stream that it has to cut', async () => {
    const { app, port, held } = await serve(create(), { drainTimeout: 100 });
    (await open(port)).request({ ':path': '/hang?x=1' }).on('error', () => undefined);
    await held();
    expect((await app.stop()).cut).toEqual([{ kind: 'request', name: 'GET /hang' }]);
  });

  it('keeps resources open for the handler of a cancelled stream', async () => {
    const { app, db, port, close, held } = await serve(create());
    const session = await open(port);
    const stream = session.request({ ':path': '/work' });
    const reply = await held();
    stream.close(http2.constants.NGHTTP2_CANCEL);
    await Promise.all([once(session, 'close'), close()]);
    await sleep(50);
    expect(db.open).toBe(true);
    reply.end();
    expect((await app.stop()).ok).toBe(true);
  });
});

describe('a handler that has ended its reply as the stop begins', () => {
  async function asked(stop: (app) => unknown) {
    const story: string[] = [];
    const app = await started([node('db', [], { onShutdown: () => story.push('db closed') })]);
    const server = http.createServer((async (_, reply) => {
      reply.writeHead(202, { Connection: 'close' }).end();
      await stop(app);
      await sleep(100);
      story.push('handler ended');
    }) as any);
    await (await dial((await app.servers.listen(server, LOCAL)).port)).send(get());
    await until(() => story.length === 2);
    return [story, (await app.stop()).ok];
  }

  it.each([
    ['calls lifecycle.shutdown()', (app) => app.lifecycle.shutdown()],
    ['calls stop() and does not await it', (app) => void app.stop()],
  ])('is waited for if it %s', async (_, stop) => {
    expect(await asked(stop)).toEqual([['handler ended', 'db closed'], true]);
  });

  it('is not waited for if it awaits stop()', async () => {
    expect(await asked((app) => app.stop())).toEqual([['db closed', 'handler ended'], true]);
  });
});
