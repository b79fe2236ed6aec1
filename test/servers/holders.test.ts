import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import { PassThrough, pipeline, Readable } from 'node:stream';
import express from 'express';
import Fastify from 'fastify';
import { serveFastify } from 'tidewell/fastify';
import { describe, expect, it, onTestFinished } from 'vitest';
import { aborted, gate, sleep, started, until } from '../support/index.js';
import { certificate, dial, get, HTTP2_PREFACE, LOCAL, silentPeer, upgrade } from '../support/sockets.js';

/** Whatever held one of these drains would outlast its test. */
const PATIENT = { drainTimeout: '1h', shutdownTimeout: '2h' } as const;
const ignore = () => undefined;
const warningsOf = (app) => app.eventsOf('warning').map(({ message }) => message);

async function* rows() {
  for (;;) yield await sleep(1).then(() => 'row');
}

describe('a client that has left', () => {
  const streams = {
    'a pipe that waits for its first byte': (reply) => new PassThrough().pipe(reply),
    'a pipe that comes later': (reply, left) => left.then(() => Readable.from(rows()).pipe(reply)),
    'a pipeline from a generator': (reply) => pipeline(rows(), reply, ignore),
    'a writer that waits for room': (reply, left) => left.then(() => (reply.write('row'), reply.once('drain', ignore))),
    'a destroyed reply': (reply, left) => left.then(() => reply.destroy()),
  };

  describe.each(Object.entries(streams))('does not hold the drain with %s', (_, handle) => {
    it.each(['HTTP', 'HTTPS', 'HTTP/2'])('over %s', async (protocol) => {
      const app = await started([], PATIENT);
      const server = { HTTP: http, HTTPS: https, 'HTTP/2': http2 }[protocol] as typeof https;
      const listener = server.createServer(certificate());
      const { port } = await app.servers.listen(listener, LOCAL);
      const asked = once(listener, 'request');
      let leave: () => unknown;
      if (protocol === 'HTTP/2') {
        const session = http2.connect(`http://127.0.0.1:${port}`);
        session.request().on('error', ignore);
        leave = () => session.destroy();
      } else {
        const client = await dial(port, protocol === 'HTTPS');
        await client.send(get());
        leave = () => client.socket.destroy();
      }
      const [, reply] = await asked;
      const left = once(reply.on('error', ignore), 'close');
      void handle(reply, left);
      leave();
      await left;
      expect((await app.stop()).ok).toBe(true);
    });
  });

  it("does not hold it with Express's sendFile, or with a stream that Fastify is given", async () => {
    const app = await started([], PATIENT);
    let begun = 0;
    const afterLeaving = (reply) => (begun++, once(reply, 'close'));
    const web = express().get('/', (_, reply) => afterLeaving(reply).then(() => reply.sendFile(import.meta.filename)));
    const fastify = Fastify()
      .get('/early', () => (begun++, new PassThrough()))
      .get('/late', (_, { raw }) => afterLeaving(raw).then(() => Readable.from(rows())))
      .get('/web', (_, { raw }) => afterLeaving(raw).then(() => Readable.toWeb(Readable.from(rows()))));
    const [{ port: first }, { port: second }] = [
      await app.servers.listen(http.createServer(web), LOCAL),
      await serveFastify(app.servers, fastify, LOCAL),
    ];
    const clients = await Promise.all([first, second, second, second].map((port) => dial(port)));
    await Promise.all(['/', '/early', '/late', '/web'].map((path, index) => clients[index].send(get(path))));
    await until(() => begun === 4).then(() => sleep(10));
    for (const { socket } of clients) socket.destroy();
    expect((await app.stop()).ok).toBe(true);
  });

  it.each([
    ['asks if it can reply, and returns', 'stopped', async (reply, left) => left.then(() => reply.writableEnded)],
    ['begins the reply, and returns', 'stopped', async (reply, left) => left.then(() => reply.writeHead(200))],
    ['returns with a callback to come', 'draining', async (_, left) => left],
    [
      'has returned, and only a listener asks',
      'draining',
      async (reply) => reply.on('close', () => reply.writableEnded),
    ],
  ])('with a handler that %s, leaves the app %s', async (_, state, handle) => {
    const app = await started([], PATIENT);
    const server = http.createServer((_, reply) => handle(reply, once(reply, 'close')) as any);
    const client = await dial((await app.servers.listen(server, LOCAL)).port);
    const held = gate<http.ServerResponse>();
    server.on('request', (_, reply) => held.open(reply));
    await client.send(get());
    const reply = await held;
    client.socket.destroy();
    await once(reply, 'close');
    await Promise.race([app.stop(), state === 'draining' ? sleep(100) : app.stop()]);
    expect(app.state).toBe(state);
  });
});

describe('an early reply', () => {
  it('reaches a client that sends its whole upload before it reads', async () => {
    const app = await started([]);
    const server = http.createServer();
    const client = await dial((await app.servers.listen(server, LOCAL)).port);
    client.socket.pause();
    const [[, reply]] = await Promise.all([
      once(server, 'request'),
      client.send(`POST / HTTP/1.1\r\nHost: test\r\nContent-Length: ${2 ** 22}\r\n\r\n`),
    ]);
    const stop = app.stop();
    await aborted(app.servers.closing);
    await once(reply.writeHead(413).end(), 'finish');
    for (let part = 0; part < 16; part++) await client.send('x'.repeat(2 ** 18));
    client.socket.resume();
    await client.closed;
    expect([client.error, client.replies(), (await stop).ok]).toEqual([undefined, ['413 close'], true]);
  });

  it('does not hold the drain for an upload that never comes, and nor does a silent HTTP/2 peer', async () => {
    const app = await started([], PATIENT);
    const refuse = (request, reply) => (request.on('data', ignore), reply.writeHead(401).end());
    const servers = [
      http.createServer({ keepAliveTimeout: 0 }, refuse),
      http2.createServer(refuse),
      http2.createSecureServer(certificate()),
    ];
    const [one, two, secure] = await Promise.all(servers.map((server) => app.servers.listen(server, LOCAL)));
    await silentPeer(one.port, 'POST / HTTP/1.1\r\nHost: test\r\nContent-Length: 9\r\n\r\nab');
    await Promise.all([silentPeer(two.port, HTTP2_PREFACE), silentPeer(secure.port, HTTP2_PREFACE, true)]);
    const session = http2.connect(`http://127.0.0.1:${two.port}`).on('error', ignore);
    onTestFinished(() => session.destroy());
    const upload = session.request({ ':method': 'POST' }).on('error', ignore);
    upload.resume().write('ab');
    await once(upload, 'response');
    expect(await app.stop()).toMatchObject({ ok: true, cut: [] });
  });
});

describe('what does hold the drain', () => {
  it.each([{ slowHookAfter: 20 }, {}])('is named once, with the line that would end it, under %j', async (options) => {
    const app = await started([], { drainTimeout: 300, ...options });
    let count = 0;
    const server = http.createServer(({ url }, reply) => (count++, url === '/events' && reply.write('hello')));
    const { port } = await app.servers.listen(
      server.on('upgrade', () => count++),
      LOCAL,
    );
    const tcp = await app.servers.listen(
      net.createServer(() => count++),
      LOCAL,
    );
    const clients = await Promise.all([port, port, port, port, port, tcp.port].map((each) => dial(each)));
    [get('/left'), upgrade('/chat'), get('/events'), get('/poll'), 'GET / HT'].forEach(
      (text, index) => void clients[index].send(text),
    );
    await until(() => count === 5);
    clients[0].socket.destroy();
    await until(() => app.inspect().servers[0].connections === 4);
    await app.stop();
    expect(warningsOf(app).toSorted()).toEqual([
      expect.stringMatching(/by GET \/chat \(upgraded\)\. .*servers\.manage\(webSocketServer\)/),
      expect.stringMatching(/by GET \/events\. Its reply is still .*servers\.closing.*response\.end\(\)/),
      expect.stringMatching(/by GET \/left\. Its client has left.*response\.end\(\)/),
      expect.stringMatching(/by GET \/poll\. Its handler has not replied. Raise drainTimeout/),
      expect.stringMatching(/by a connection to 127.0.0.1:\d+\. .*socket\.end\(\)/),
      expect.stringMatching(/by a half-sent request from 127.0.0.1\. .*headersTimeout/),
    ]);
  });
});

// The day that this fails, the drain can begin with such a GOAWAY.
it('Node sends an advance GOAWAY, but then neither serves nor refuses a stream that crossed it', async () => {
  const frame = (type, flags, stream, body: number[] = []) =>
    Buffer.from([0, 0, body.length, type, flags, 0, 0, 0, stream, ...body]);
  const server = http2.createServer().listen(LOCAL);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const streams: number[] = [];
  server.on(
    'stream',
    (stream) => (streams.push(stream.on('error', ignore).id!), stream.session!.goaway(0, 2 ** 31 - 1)),
  );
  const client = await dial((server.address() as net.AddressInfo).port);
  const request = (stream) => frame(1, 5, stream, [0x82, 0x86, 0x84, 1, 1, 0x61]);
  await client.send(HTTP2_PREFACE);
  client.socket.write(request(1));
  await client.got('\x07\0\0\0\0\0\x7f\xff\xff\xff');
  const before = client.text.length;
  client.socket.write(Buffer.concat([request(3), frame(6, 0, 0, Array(8).fill(0x2a))]));
  await client.got('********');
  const PING_FRAME = 17;
  expect([streams, client.text.length - before]).toEqual([[1], PING_FRAME]);
});
