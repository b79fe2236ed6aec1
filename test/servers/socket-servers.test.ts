import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import Fastify from 'fastify';
import { Server as SocketIo } from 'socket.io';
import { io } from 'socket.io-client';
import { serveFastify } from 'tidewell/fastify';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { aborted, blockLoop, errorOf, gate, never, node, sleep, started, until } from '../support/index.js';
import { dial, get, LOCAL, silentPeer, upgrade } from '../support/sockets.js';

async function withDatabase(options = {}) {
  const log: string[] = [];
  const app = await started([node('db', [], { onShutdown: () => log.push('db closed') })], options);
  return { app, log, servers: app.servers };
}

async function connect(port: number) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`);
  onTestFinished(() => socket.terminate());
  const heard: unknown[] = [];
  socket.on('message', (data: Buffer) => heard.push(String(data)));
  const story = once(socket, 'close').then(([code]) => [...heard, code]);
  await once(socket, 'open');
  return { socket, story };
}

describe('a managed ws server', () => {
  it('sends 1001, and drops a silent peer with no failure: on a given server, on its own, and with noServer', async () => {
    const { app, servers } = await withDatabase({ drainTimeout: '5s' });
    const [given, routed] = [createServer(), createServer()];
    servers.manage(servers.manage(new WebSocketServer({ server: given })));
    const own = servers.manage(new WebSocketServer(LOCAL));
    const bare = servers.manage(new WebSocketServer({ noServer: true, clientTracking: false }));
    routed.on('upgrade', (request, socket, head) => bare.handleUpgrade(request, socket, head, () => undefined));
    await Promise.all([once(own, 'listening'), once(given.listen(LOCAL), 'listening'), servers.listen(routed, LOCAL)]);
    const ports = [given, own, routed].map((server) => (server.address() as AddressInfo).port);
    const clients = await Promise.all(ports.map(connect));
    await Promise.all(ports.map((port) => silentPeer(port, upgrade())));
    expect(await app.stop()).toMatchObject({ ok: true, cut: [] });
    expect(await Promise.all(clients.map(({ story }) => story))).toEqual([[1001], [1001], [1001]]);
  });

  it("lets async listeners finish, and the app's own last words go first", async () => {
    const { app, log, servers } = await withDatabase();
    const server = createServer();
    const begun = gate();
    const removed = () => log.push('removed');
    servers.manage(new WebSocketServer({ server })).on('connection', (socket) => {
      const save: any = async () => {
        socket.off('message', removed);
        begun.open();
        await aborted(servers.closing).then(() => sleep(50));
        socket.send('saved');
      };
      const leave: any = () => sleep(50).then(() => log.push('left'));
      socket.on('message', save).on('message', removed);
      socket.on('close', leave).on('ping', () => log.push(`${socket.listenerCount('message')} listener`));
      servers.closing.addEventListener('abort', () => socket.send('restarting'));
    });
    const { socket, story } = await connect((await servers.listen(server, LOCAL)).port);
    socket.send('save');
    await begun.then(() => (socket.ping(), once(socket, 'pong')));
    expect([(await app.stop()).ok, await story]).toEqual([true, ['restarting', 'saved', 1001]]);
    expect(log).toEqual(['removed', '1 listener', 'left', 'db closed']);
  });

  it('waits for onmessage and addEventListener too, whose listeners can still be removed', async () => {
    const { app, servers } = await withDatabase();
    const server = createServer();
    const begun = gate();
    servers.manage(new WebSocketServer({ server })).on('connection', (socket) => {
      const answer =
        (text: string, ms: number): any =>
        () => (
          begun.open(),
          aborted(servers.closing)
            .then(() => sleep(ms))
            .then(() => socket.send(text))
        );
      const removed = answer('removed', 0);
      socket.onmessage = answer('property', 20);
      for (const listener of [answer('listener', 60), removed]) socket.addEventListener('message', listener);
      socket.removeEventListener('message', removed);
    });
    const { socket, story } = await connect((await servers.listen(server, LOCAL)).port);
    socket.send('save');
    await begun;
    expect([(await app.stop()).ok, await story]).toEqual([true, ['property', 'listener', 1001]]);
  });

  it('closes under a listener that waits for the close, and names one that never ends', async () => {
    const { app, servers } = await withDatabase({ drainTimeout: 400 });
    const server = createServer();
    const heard: string[] = [];
    servers.manage(new WebSocketServer({ server })).on('connection', (socket) => {
      const listener = (data) => (heard.push(String(data)) === 1 ? once(socket, 'close') : never());
      socket.on('message', listener as any);
    });
    const { socket, story } = await connect((await servers.listen(server, LOCAL)).port);
    for (const message of ['subscribe', 'hang']) socket.send(message);
    await until(() => heard.length === 2);
    // A slow listener must not let the goodbye, which ends the subscription, overtake the warning.
    servers.closing.addEventListener('abort', () => blockLoop(60));
    expect([(await app.stop()).cut, await story]).toEqual([
      [{ kind: 'work', name: "a WebSocket's message listener" }],
      [1001],
    ]);
    expect(app.eventsOf('warning')[0].message).toContain("before the end of a WebSocket's message listener (x2)");
  });

  it('sends away a client that upgrades during the drain', async () => {
    const { app, servers } = await withDatabase({ drainTimeout: '5s' });
    const server = createServer();
    servers.manage(new WebSocketServer({ server }));
    const client = await dial((await servers.listen(server, LOCAL)).port);
    const stop = app.stop();
    await aborted(servers.closing).then(() => sleep(20));
    await client.send(upgrade()).then(() => client.got('\x88\x02\x03\xe9'));
    client.socket.destroy();
    expect((await stop).ok).toBe(true);
  });
});

describe('a managed socket.io server', () => {
  it.each([[['polling']], [['websocket']], [['polling', 'websocket']]])(
    'answers an event, and ends the transport so that the client comes back, over %j',
    async (transports) => {
      const { app, log, servers } = await withDatabase();
      const server = createServer();
      const begun = gate();
      const sockets = servers.manage(new SocketIo()).attach(server);
      sockets.of(/^\/shop-\d+$/).on('connection', (socket) => {
        socket.on('save', async (answer) => {
          begun.open();
          await aborted(servers.closing).then(() => sleep(50));
          answer('saved');
        });
        socket.on('disconnect', () => sleep(50).then(() => log.push('left')));
      });
      const { port } = await servers.listen(server, LOCAL);
      const client = io(`http://127.0.0.1:${port}/shop-1`, { transports, forceNew: true, reconnectionDelay: 60_000 });
      onTestFinished(() => void client.close());
      const answer = client.emitWithAck('save');
      await begun;
      expect([(await app.stop()).ok, await answer, log]).toEqual([true, 'saved', ['left', 'db closed']]);
      await until(() => client.disconnected);
      expect(client.active).toBe(true);
    },
  );

  it.each(['onAny', 'use'])('waits for an event that is in %s', async (method) => {
    const { app, servers } = await withDatabase();
    const server = createServer();
    const begun = gate();
    servers.manage(new SocketIo(server)).on('connection', (socket) => {
      socket[method](async () => {
        begun.open();
        await aborted(servers.closing).then(() => sleep(50));
        socket.emit('saved');
      });
    });
    const { port } = await servers.listen(server, LOCAL);
    const client = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], reconnection: false });
    const story: string[] = [];
    client
      .on('saved', () => story.push('saved'))
      .on('disconnect', () => story.push('gone'))
      .emit('save');
    await begun.then(() => app.stop());
    await until(() => story.includes('gone'));
    expect(story).toEqual(['saved', 'gone']);
  });

  it('is held by no silent peer and by no poll whose client has left', async () => {
    const { app, servers } = await withDatabase({ drainTimeout: '1h', shutdownTimeout: '2h' });
    const server = createServer();
    servers.manage(new SocketIo(server));
    const { port } = await servers.listen(server, LOCAL);
    const path = '/socket.io/?EIO=4&transport=';
    const [poller, idler] = [await dial(port), await dial(port)];
    for (const client of [poller, idler]) await client.send(get(`${path}polling`)).then(() => client.got('sid'));
    await poller.send(get(`${path}polling&sid=${/"sid":"(.*?)"/.exec(poller.text)![1]}`));
    await silentPeer(port, upgrade(`${path}websocket`));
    poller.socket.destroy();
    await until(() => app.inspect().servers[0].connections === 2);
    expect(await app.stop()).toMatchObject({ ok: true, cut: [] });
  });

  it('is what manage() asks for, when it is given a namespace', async () => {
    const { servers } = await withDatabase();
    expect(errorOf(() => servers.manage(new SocketIo().of('/chat') as any))).toMatchObject({
      code: 'TIDEWELL_BAD_OPTION',
      message: expect.stringContaining("socket.io's Server"),
    });
  });
});

describe("Fastify's preClose hooks", () => {
  it("run once and in Fastify's order as the listeners close, each whatever the last did", async () => {
    const { app, log, servers } = await withDatabase();
    const fastify = Fastify();
    const last = gate();
    fastify.register(async (plugin) => {
      plugin.decorate('label', 'plugin');
      plugin.addHook('preClose', function (done) {
        log.push((this as any).label);
        last.open();
        done();
      });
    });
    fastify.addHook('preClose', () => sleep(10).then(() => Promise.reject(new Error(`root ${log.push('root')}`))));
    fastify.addHook('onClose', async () => log.push('onClose'));
    fastify.get('/', () => (void app.stop(), last.then(() => 'ended')));
    const { port } = await serveFastify(servers, fastify, LOCAL);
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('ended');
    expect([(await app.stop()).ok, log]).toEqual([true, ['root', 'plugin', 'onClose', 'db closed']]);
    expect(app.eventsOf('error')).toMatchObject([{ source: "Fastify's preClose hooks", error: { message: 'root 1' } }]);
  });

  it('are named if they hang, and do not run again if Fastify was closed by hand', async () => {
    const { app, log, servers } = await withDatabase({ drainTimeout: 250 });
    const [hung, closed] = [
      Fastify().addHook('preClose', never),
      Fastify().addHook('preClose', async () => void log.push('once')),
    ];
    for (const fastify of [hung, closed]) await serveFastify(servers, fastify, LOCAL);
    await closed.close();
    expect([(await app.stop()).cut, log]).toEqual([
      [{ kind: 'work', name: "Fastify's preClose hooks" }],
      ['once', 'db closed'],
    ]);
  });
});
