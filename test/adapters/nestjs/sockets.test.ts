import { once } from 'node:events';
import { connect } from 'node:net';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Sse } from '@nestjs/common';
import { GraphQLModule, Mutation, Query, Resolver } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { BehaviorSubject, interval, map, Subject, take } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { sleep } from '../../support/index.js';
import { freePort } from '../../support/processes.js';
import { CLEAN, Database, PLATFORMS, serve } from './support.js';

function gateway(port = 0, options = {}) {
  @WebSocketGateway(port, options)
  class Chat {
    constructor(readonly db: Database) {}
    @SubscribeMessage('save') async save() {
      return { saved: await this.db.work('message', 700) };
    }
    @SubscribeMessage('ticker') ticker() {
      return interval(20).pipe(map((data) => ({ event: 'tick', data })));
    }
    handleDisconnect() {
      return this.db.work('leave', 20);
    }
  }
  return Chat;
}
const STORY = ['message began', 'message done', 'leave began', 'leave done', 'closed'];
const useWs = (app) => app.useWebSocketAdapter(new WsAdapter(app));

function ioClient(url: string, transport = 'websocket') {
  const client = io(url, { transports: [transport], forceNew: true });
  onTestFinished(() => void client.close());
  return client;
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each(['websocket', 'polling'])(
    'answers a socket.io message over %s, then has the client reconnect',
    async (transport) => {
      const { app, db, seen, url } = await serve({ providers: [gateway(0, { namespace: 'chat' })] }, { platform });
      const client = ioClient(`${url}/chat`, transport);
      const answer = client.emitWithAck('save');
      const dropped = once(client as any, 'disconnect');
      await db.saw('message began');
      await app.close();
      await dropped;
      expect([await answer, client.active, db.story]).toEqual([{ saved: 'message' }, true, STORY]);
      expect(seen).toMatchObject(CLEAN);
    },
  );

  it('ends an idle event stream cleanly, lets a short one finish, and names one that never ends', async () => {
    @Controller()
    class News {
      @Sse('idle') idle() {
        return new BehaviorSubject({ data: 'hello' });
      }
      @Sse('short') short() {
        return interval(100).pipe(
          take(4),
          map((n) => ({ data: `part ${n}` })),
        );
      }
      @Sse('endless') endless() {
        return interval(50).pipe(map((data) => ({ data: { data } })));
      }
    }
    const { app, seen, url } = await serve({ controllers: [News] }, { platform, drainTimeout: '5s' });
    const replies = await Promise.all(['idle', 'short', 'endless'].map((path) => fetch(`${url}/${path}`)));
    await app.close();
    const [idle, short] = await Promise.all(replies.map((reply) => reply.text()));
    expect([idle, short]).toEqual([expect.stringContaining('hello'), expect.stringContaining('part 3')]);
    expect(seen).toMatchObject({ report: { ok: true }, warnings: [expect.stringContaining('GET /endless')] });
  });

  it('answers a GraphQL operation on a subscription socket, then closes it with 1001', async () => {
    @Resolver()
    class Notes {
      constructor(readonly db: Database) {}
      @Query('ping') ping() {}
      @Mutation('save') save() {
        return this.db.work('mutation', 900);
      }
    }
    const typeDefs = 'type Query { ping: String } type Mutation { save: String }';
    const driver =
      platform === 'fastify'
        ? { driver: MercuriusDriver, subscription: { fullWsTransport: true } }
        : { driver: ApolloDriver, subscriptions: { 'graphql-ws': true } };
    const imports = [GraphQLModule.forRoot({ typeDefs, ...driver } as any)];
    const { app, db, seen, url } = await serve({ imports, providers: [Notes] }, { platform });
    const socket = new WebSocket(`${url.replace('http', 'ws')}/graphql`, 'graphql-transport-ws');
    const heard: string[] = [];
    const closed = once(socket, 'close');
    await once(socket, 'open');
    socket.send('{"type":"connection_init"}');
    await once(socket, 'message');
    socket.on('message', (data: Buffer) => heard.push(data.toString()));
    socket.send('{"type":"subscribe","id":"1","payload":{"query":"mutation { save }"}}');
    await db.saw('mutation began');
    await app.close();
    expect([(await closed)[0], db.story]).toEqual([1001, ['mutation began', 'mutation done', 'closed']]);
    expect(heard[0]).toContain('"save":"mutation"');
    expect(seen).toMatchObject(CLEAN);
  });
});

it.each(['the same', 'its own'])('answers a ws message on %s port, then closes with 1001', async (where) => {
  const port = where === 'its own' ? await freePort() : 0;
  const { app, db, seen, url } = await serve({ providers: [gateway(port)] }, { before: useWs });
  const socket = new WebSocket(port ? `ws://127.0.0.1:${port}` : url.replace('http', 'ws'));
  await once(socket, 'open');
  const [answer, closed] = [once(socket, 'message'), once(socket, 'close')];
  socket.send('{"event":"save"}');
  await db.saw('message began');
  await app.close();
  expect([String((await answer)[0]), (await closed)[0], db.story]).toEqual(['{"saved":"message"}', 1001, STORY]);
  expect(seen).toMatchObject(CLEAN);
});

it('is held neither by a client that keeps sending, nor by an endless reply, and says what it cut', async () => {
  const port = await freePort();
  // After the first second the client is refused, and its last messages then have ample time, also on a busy machine.
  const { app, db, seen } = await serve({ providers: [gateway(port)] }, { streams: { limit: '1s' } });
  const client = ioClient(`http://127.0.0.1:${port}`);
  client.emit('ticker');
  const sender = setInterval(() => client.emit('save'), 50);
  onTestFinished(() => clearInterval(sender));
  await db.saw('message began');
  await app.close();
  expect(db.story.filter((line) => line.includes('REFUSED'))).toEqual([]);
  expect(seen.report.ok).toBe(true);
  expect(seen.warnings.toSorted()).toEqual([
    expect.stringMatching(/ticker was still sending/),
    expect.stringMatching(/save was refused/),
  ]);
});

it('finishes a listener that a gateway has put on the socket itself', async () => {
  @WebSocketGateway()
  class Raw {
    constructor(readonly db: Database) {}
    handleConnection(socket) {
      socket.on('save', async (answer) => answer(await this.db.work('message', 400)));
    }
  }
  const { app, db, seen, url } = await serve({ providers: [Raw] });
  const answer = ioClient(url).emitWithAck('save');
  await db.saw('message began');
  await app.close();
  expect([await answer, db.story]).toEqual(['message', ['message began', 'message done', 'closed']]);
  expect(seen).toMatchObject(CLEAN);
});

it('ends a subscription that has not emitted yet, which is no failure', async () => {
  @WebSocketGateway()
  class Quiet {
    constructor(readonly db: Database) {}
    @SubscribeMessage('watch') watch() {
      this.db.story.push('watching');
      return new Subject();
    }
  }
  const { app, db, seen, url } = await serve({ providers: [Quiet] }, { streams: { idle: 100 } });
  ioClient(url).emit('watch');
  await db.saw('watching');
  await app.close();
  expect(seen).toMatchObject({ report: { ok: true }, slow: [] });
});

it('gives no advice on ending a stream that it will end itself', async () => {
  @Controller()
  class News {
    @Sse('endless') endless() {
      return interval(20).pipe(map((data) => ({ data: { data } })));
    }
  }
  const options = { slowHookAfter: 100, streams: { limit: 400 } };
  const { app, seen, url } = await serve({ controllers: [News], providers: [gateway()] }, options);
  const reply = await fetch(`${url}/endless`);
  const client = ioClient(url);
  client.emit('ticker');
  await once(client as any, 'tick');
  await Promise.all([app.close(), reply.text()]);
  expect(seen.warnings).toEqual([expect.stringMatching(/^Ended 2 streams early/)]);
});

it('drops a peer that never answers the goodbye, which is no failure', async () => {
  const { app, seen, url } = await serve({ providers: [gateway()] });
  const socket = connect({ port: Number(new URL(url).port), host: '127.0.0.1', allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  const headers =
    'Host: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==';
  socket.write(`GET /socket.io/?EIO=4&transport=websocket HTTP/1.1\r\n${headers}\r\n\r\n`);
  expect(String((await once(socket, 'data'))[0])).toContain('101');
  await sleep(20);
  await app.close();
  expect(seen).toMatchObject(CLEAN);
});
