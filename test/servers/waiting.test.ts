import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as grpc from '@grpc/grpc-js';
import { Server as SocketIo } from 'socket.io';
import { io } from 'socket.io-client';
import { serveGrpc } from 'tidewell/grpc';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { aborted, gate, never, node, sleep, started, until } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';

const PATIENT = { drainTimeout: '1h', shutdownTimeout: '2h' } as const;
const ignore = () => undefined;

/** An app with a database, and its log. */
async function service(options = {}) {
  const lines: string[] = [];
  const story: string[] = [];
  const write = (_, line: string) => lines.push(line);
  const logger = { info: write, warn: write, error: write };
  const app = await started([node('db', [], { onShutdown: () => story.push('db closed') })], { logger, ...options });
  const listen = async (server) => (await app.servers.listen(server, LOCAL)).port;
  return { app, lines, story, listen };
}

describe('an event stream', () => {
  /** Sends as many parts as the path says, 20 ms apart, and then ends unless it is to `stay`. */
  function events({ url }, reply) {
    const [, count, stay] = url.split('/');
    reply.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: hello\n\n');
    let sent = 0;
    const timer = setInterval(
      () => (sent++ < Number(count) ? reply.write(`data: ${sent}\n\n`) : stay || reply.end()),
      20,
    );
    reply.on('close', () => clearInterval(timer));
  }
  const open = (port: number, path: string, method = 'GET') => fetch(`http://127.0.0.1:${port}${path}`, { method });

  it('that is silent is ended, and the log says how many were', async () => {
    const { app, lines, listen } = await service({ ...PATIENT, streams: { idle: 50 } });
    const port = await listen(http.createServer(events));
    const replies = await Promise.all([open(port, '/0/stay'), open(port, '/0/stay')]);
    expect([(await app.stop()).ok, await replies[0].text()]).toEqual([true, 'data: hello\n\n']);
    expect(lines).toContain(
      'Ended 2 silent streams: GET /0/stay (x2). To give such streams longer, raise streams.idle',
    );
    expect(lines.at(-1)).toMatch(/^Stopped cleanly/);
  });

  it('that has an end is finished', async () => {
    const { app, lines, listen } = await service(PATIENT);
    const reply = await open(await listen(http.createServer(events)), '/15');
    await app.stop();
    expect([await reply.text(), lines.at(-1)]).toEqual([
      expect.stringContaining('data: 15'),
      expect.stringMatching(/^Stopped cleanly/),
    ]);
  });

  it('that keeps sending is ended at the limit, with one warning, and the stop is not logged as clean', async () => {
    const { app, lines, listen } = await service({ ...PATIENT, streams: { limit: 200 } });
    const port = await listen(http.createServer(events));
    const replies = await Promise.all([1, 2, 3].map(() => open(port, '/Infinity')));
    expect(await app.stop()).toMatchObject({ exitCode: 0, dropped: Array(3).fill('GET /Infinity') });
    await Promise.all(replies.map((reply) => reply.text()));
    expect(app.eventsOf('warning')).toMatchObject([
      { message: expect.stringMatching(/^Ended 3 streams early.*\(x3\).*streams.limit/) },
    ]);
    expect(lines.at(-1)).toMatch(/exit code 0\. Left unfinished: GET \/Infinity \(x3\)$/);
  });

  it('that is older than the drain lasts gets only the idle time', async () => {
    const { app, listen } = await service({ drainTimeout: 1000, streams: { idle: 100, limit: '1h' } });
    await open(await listen(http.createServer(events)), '/Infinity');
    await sleep(1050);
    expect(await app.stop()).toMatchObject({ exitCode: 0, cut: [] });
  });

  it('is ended over HTTP/2 too, and if it begins during the drain', async () => {
    const { app, listen } = await service({ ...PATIENT, streams: { idle: 50 } });
    const server = http2.createServer(
      (request, reply) =>
        void aborted(app.servers.closing)
          .then(() => sleep(20))
          .then(() => events(request, reply)),
    );
    const session = http2.connect(`http://127.0.0.1:${await listen(server)}`).on('error', ignore);
    const text = session.request({ ':path': '/0/stay' }).toArray();
    await once(server, 'request');
    expect([(await app.stop()).ok, String(await text)]).toEqual([true, 'data: hello\n\n']);
  });

  it('that turns out to have had more to say is named', async () => {
    const { app, listen } = await service({ ...PATIENT, streams: { idle: 20 } });
    const think = async (_, reply) => {
      reply.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
      await once(reply, 'close');
      reply.end('data: 42\n\n');
    };
    await open(await listen(http.createServer(think as any)), '/answer');
    expect((await app.stop()).dropped).toEqual(['GET /answer']);
  });

  it('that answers a POST is left to finish', async () => {
    const { app, listen } = await service({ ...PATIENT, streams: { limit: 20 } });
    const reply = await open(await listen(http.createServer(events)), '/10', 'POST');
    await app.stop();
    expect(await reply.text()).toContain('data: 10');
  });
});

describe('an async handler that goes on after its reply', () => {
  it('is finished before the database closes', async () => {
    const { app, story, listen } = await service();
    const handle = async (_, reply) => {
      reply.writeHead(202, { Connection: 'close' }).end();
      await aborted(app.servers.closing).then(() => sleep(100));
      story.push('imported');
    };
    await fetch(`http://127.0.0.1:${await listen(http.createServer(handle as any))}`);
    expect([(await app.stop()).ok, story]).toEqual([true, ['imported', 'db closed']]);
  });

  it.each([0, 1])('can await the stop, after %i ms', async (ms) => {
    const { app, listen } = await service(PATIENT);
    const stopped = gate<boolean>();
    const handle = async (_, reply) => {
      if (ms > 0) await sleep(ms);
      reply.end();
      stopped.open((await app.stop()).ok);
    };
    await fetch(`http://127.0.0.1:${await listen(http.createServer(handle as any))}`);
    expect(await stopped).toBe(true);
  });
});

describe('a WebSocket reply', () => {
  const SIZE = 24e6;
  async function exporting(options: object) {
    const made = await service(options);
    const server = http.createServer();
    made.app.servers
      .manage(new WebSocketServer({ server }))
      .on('connection', (peer) => peer.on('message', () => peer.send(Buffer.alloc(SIZE))));
    const client = new WebSocket(`ws://127.0.0.1:${await made.listen(server)}`).on('error', ignore);
    onTestFinished(() => client.terminate());
    const [[{ socket }]] = await Promise.all([once(client, 'upgrade'), once(client, 'open')]);
    client.send('export');
    await once(socket, 'data');
    return { ...made, client, socket };
  }

  it('that is still being read arrives whole', async () => {
    const { app, client, socket } = await exporting(PATIENT);
    socket.on('data', (chunk) => (socket.pause(), setTimeout(() => socket.resume(), chunk.length / 10_000)));
    const [report, [data], [code]] = await Promise.all([app.stop(), once(client, 'message'), once(client, 'close')]);
    expect([report.ok, report.dropped, data.length, code]).toEqual([true, undefined, SIZE, 1001]);
  });

  it('that its client has stopped reading is dropped, and named', async () => {
    const { app, socket } = await exporting({ ...PATIENT, streams: { idle: 100 } });
    socket.pause();
    expect(await app.stop()).toMatchObject({ exitCode: 0, dropped: ['the client at 127.0.0.1'] });
  });
});

describe('a socket.io listener whose client has left', () => {
  async function deserted(options: object, listener, leave = (client) => client.close()) {
    const made = await service(options);
    const server = http.createServer();
    const [begun, left] = [gate(), gate()];
    made.app.servers
      .manage(new SocketIo(server))
      .of('/shop')
      .on('connection', (socket) => {
        socket.on('buy', () => (begun.open(), listener(made))).on('disconnect', () => left.open());
      });
    const client = io(`http://127.0.0.1:${await made.listen(server)}/shop`, {
      transports: ['websocket'],
      forceNew: true,
    });
    onTestFinished(() => void client.io.engine.close());
    client.emit('buy');
    await begun.then(() => leave(client));
    await left;
    return made;
  }

  it('still finishes before the database closes', async () => {
    const { app, story } = await deserted({}, ({ story }) => sleep(200).then(() => story.push('bought')));
    expect([(await app.stop()).ok, story]).toEqual([true, ['bought', 'db closed']]);
  });

  it.each([
    ['the server', undefined],
    ['only its namespace', (client) => (client.io.socket('/').connect(), client.close())],
  ])('%s is written off after drainTimeout', async (_, leave) => {
    const { app, lines } = await deserted({ drainTimeout: 300 }, never, leave);
    await until(() => app.lifecycle.intakes.get('server:socket.io').running === 0);
    expect([await app.stop(), lines.at(-1)]).toMatchObject([
      { exitCode: 0, cut: [] },
      expect.stringMatching(/^Stopped cleanly/),
    ]);
  });

  it('is no failure if that time ends in the drain, but is named', async () => {
    const { app } = await deserted({ drainTimeout: 500 }, never);
    expect(await app.stop()).toMatchObject({ exitCode: 0, cut: [], dropped: ['socket.io event buy'] });
  });
});

describe('gRPC', () => {
  const same = (value) => value;
  const method = (name: string, responseStream: boolean, requestStream = false) => ({
    path: `/test.Work/${name}`,
    requestStream,
    responseStream,
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  });
  const SERVICE = { One: method('One', false), Rows: method('Rows', true), Upload: method('Upload', false, true) };

  async function serve(options: object, handlers: (made) => object) {
    const made = await service(options);
    const server = new grpc.Server();
    const { port } = await serveGrpc(made.app.servers, server, LOCAL);
    server.addService(SERVICE, handlers(made) as any);
    const Client = grpc.makeClientConstructor(SERVICE, 'Test');
    const client: any = new Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    const intake = made.app.lifecycle.intakes.get(`server:grpc:127.0.0.1:${port}`);
    return { ...made, client, intake, begun: () => until(() => intake.running > 0) };
  }

  it('ends silent streams as UNAVAILABLE, and finishes one that is sending', async () => {
    const { app, client, intake } = await serve({ ...PATIENT, streams: { idle: 400 } }, () => ({
      Upload: ignore,
      async Rows(call) {
        for (let row = 0; row < call.request[0]; row++) await sleep(50).then(() => call.write(Buffer.of(row)));
        if (call.request[0] > 0) call.end();
      },
    }));
    const rows = (count: number) =>
      client
        .Rows(Buffer.of(count))
        .toArray()
        .then(
          ({ length }) => length,
          ({ code }) => code,
        );
    const upload = new Promise((resolve) => client.Upload(({ code }) => resolve(code)).write(Buffer.of(1)));
    const results = Promise.all([rows(12), rows(0), upload]);
    await until(() => intake.running === 3);
    expect([(await app.stop()).ok, await results]).toEqual([
      true,
      [12, grpc.status.UNAVAILABLE, grpc.status.UNAVAILABLE],
    ]);
  });

  it('finishes the handler of a cancelled call before the database closes', async () => {
    const { app, story, client, begun } = await serve({}, ({ story }) => ({
      One: (call, reply) =>
        call.on('cancelled', () => setTimeout(() => reply(null, Buffer.of(story.push('saved'))), 200)),
    }));
    const call = client.One(Buffer.of(), ignore);
    await begun();
    call.cancel();
    expect([(await app.stop()).ok, story]).toEqual([true, ['saved', 'db closed']]);
  });

  it('finishes the handler of a stream that was ended before its first row, and names the loss', async () => {
    const { app, story, client, begun } = await serve({ streams: { idle: 20 } }, ({ story }) => ({
      async Rows(call) {
        await once(call, 'cancelled').then(() => sleep(100));
        call.write(Buffer.of(story.push('read')));
      },
    }));
    client.Rows(Buffer.of()).on('error', ignore).resume();
    await begun();
    expect([(await app.stop()).dropped, story]).toEqual([['/test.Work/Rows'], ['read', 'db closed']]);
  });

  it('names the method that holds the drain', async () => {
    const { app, lines, client, begun } = await serve({ drainTimeout: 300, slowHookAfter: 20 }, () => ({
      One: ignore,
    }));
    client.One(Buffer.of(), ignore);
    await begun().then(() => app.stop());
    expect(lines).toContainEqual(expect.stringContaining('The drain is held by /test.Work/One.'));
  });
});

it('lists each server as an intake, which cannot be held', async () => {
  const { app, listen } = await service();
  const server = http.createServer();
  app.servers.manage(new WebSocketServer({ server }));
  const port = await listen(server);
  const client = await dial(port);
  const [[, reply]] = await Promise.all([once(server, 'request'), client.send(get())]);
  const intake = app.lifecycle.intakes.get(`server:127.0.0.1:${port}`);
  expect(app.inspect().intakes).toMatchObject([
    { name: 'server:websocket', state: 'open', running: 0 },
    { name: intake.name, state: 'open', running: 1, oldestMs: expect.any(Number), lastFinishedAt: null },
  ]);
  await once(reply.end(), 'finish');
  expect(intake).toMatchObject({ running: 0, lastFinishedAt: expect.any(Number) });
  await expect(intake.pause()).rejects.toThrow('cannot be held');
});
