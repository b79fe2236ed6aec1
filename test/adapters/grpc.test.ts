import { once } from 'node:events';
import * as grpc from '@grpc/grpc-js';
import { service as healthService } from 'grpc-health-check';
import { mountGrpcHealth, serveGrpc } from 'tidewell/grpc';
import { describe, expect, it, onTestFinished } from 'vitest';
import { aborted, gate, node, started, until } from '../support/index.js';
import { HTTP2_PREFACE, LOCAL, silentPeer } from '../support/sockets.js';

describe('gRPC', () => {
  const same = (value) => value;
  const work = {
    path: '/test.Work/Do',
    requestStream: false,
    responseStream: false,
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  };
  const LONG = 'x'.repeat(300);

  async function serve(options = {}) {
    const db = { up: true, open: true };
    const app = await started(
      [node('db', [], { readiness: () => db.up, onShutdown: () => (db.open = false) })],
      options,
    );
    const server = new grpc.Server();
    const called = gate<(error: null, reply: Buffer) => void>();
    server.addService({ Do: work }, { Do: (_, reply) => called.open(reply) });
    mountGrpcHealth(server, app.health, { services: [LONG], interval: 20 });
    const { port } = await serveGrpc(app.servers, server, LOCAL);
    const Client = grpc.makeClientConstructor({ ...(healthService as any), Do: work }, 'Test');
    const client: any = new Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    const call = (name, request) =>
      new Promise<any>((resolve) => client[name](request, (error, reply) => resolve(error?.code ?? reply)));
    return { app, db, client, call, called, port };
  }

  it('answers Check from readiness', async () => {
    const { db, call, port } = await serve();
    const all = () =>
      Promise.all(
        ['', LONG, 'liveness', 'other'].map((service) =>
          call('Check', { service }).then((reply) => reply.status ?? reply),
        ),
      );
    expect(await all()).toEqual(['SERVING', 'SERVING', 'SERVING', grpc.status.NOT_FOUND]);
    db.up = false;
    expect(await all()).toEqual(['NOT_SERVING', 'NOT_SERVING', 'SERVING', grpc.status.NOT_FOUND]);
    await expect(serveGrpc((await started([])).servers, new grpc.Server(), { ...LOCAL, port })).rejects.toThrow(
      'EADDRINUSE',
    );
  });

  it('lists every name that Check knows', async () => {
    const { db, call } = await serve();
    db.up = false;
    const [up, down] = [{ status: 'SERVING' }, { status: 'NOT_SERVING' }];
    expect(await call('List', {})).toEqual({ statuses: { '': down, readiness: down, [LONG]: down, liveness: up } });
  });

  it('drops an idle peer that never answers, which is no failure', async () => {
    const { app, port } = await serve({ drainTimeout: '5s' });
    await silentPeer(port, HTTP2_PREFACE);
    expect(await app.stop()).toMatchObject({ ok: true, cut: [] });
  });

  it('tells an open Watch, ends it, and finishes a call before the database closes', async () => {
    const { app, db, client, call, called } = await serve();
    const seen: string[] = [];
    const ended = once(
      client.Watch({ service: '' }).on('data', ({ status }) => seen.push(status)),
      'end',
    );
    for (const count of [1, 2]) await until(() => seen.length === count).then(() => (db.up = !db.up));
    await until(() => seen.length === 3);
    const result = call('Do', Buffer.of());
    const reply = await called;
    const stop = app.stop();
    await Promise.all([aborted(app.servers.closing), ended]);
    reply(null, Buffer.from(String(db.open)));
    expect([seen, String(await result), (await stop).ok]).toEqual([
      ['SERVING', 'NOT_SERVING', 'SERVING', 'NOT_SERVING'],
      'true',
      true,
    ]);
  });

  it('reports calls that it has to cut', async () => {
    const { app, call, called, port } = await serve({ drainTimeout: 100 });
    const result = call('Do', Buffer.of());
    await called;
    expect([(await app.stop()).cut, typeof (await result)]).toEqual([
      [{ kind: 'connection', name: `gRPC calls on 127.0.0.1:${port}` }],
      'number',
    ]);
  });
});
