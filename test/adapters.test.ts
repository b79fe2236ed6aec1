import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { service as healthService } from 'grpc-health-check';
import { Lifecycle } from 'tidewell';
import { mountGrpcHealth, serveGrpc } from 'tidewell/grpc';
import { instrument } from 'tidewell/otel';
import { describe, expect, it, onTestFinished } from 'vitest';
import { aborted, gate, never, node, started, throwing, until } from './support/index.js';
import { script, temporary } from './support/processes.js';
import { LOCAL } from './support/sockets.js';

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

it('gives the OpenTelemetry SDK spans and metrics', async () => {
  const spans = new InMemorySpanExporter();
  const reader = new PeriodicExportingMetricReader({
    exporter: new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE),
  });
  const providers = {
    tracerProvider: new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }),
    meterProvider: new MeterProvider({ readers: [reader] }),
  };
  onTestFinished(() => providers.meterProvider.shutdown());
  const app = await started(
    [
      { provide: 'otel', useFactory: (lifecycle) => instrument(lifecycle, providers), inject: [Lifecycle] },
      node('db', [], { onStart: () => 0, readiness: () => false, onShutdown: throwing() }),
    ],
    { drainTimeout: 10 },
  );
  await app.supervisor
    .add({ name: 'w', run: throwing(), critical: false, maxRestarts: 2, backoff: { max: 1 } })
    .waitFor('failed');
  await app.health.readiness();
  void app.lifecycle.track(never);
  await app.stop();

  const finished = spans
    .getFinishedSpans()
    .filter(({ name }) => /db|tidewell/.test(name) && !name.startsWith('construct'));
  const parentOf = (span) =>
    finished.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId)?.name;
  expect(finished.map((span) => [span.name, parentOf(span), span.status.code])).toEqual([
    ['start db.onStart', 'tidewell.start', 0],
    ['tidewell.start', undefined, 0],
    ['shutdown db.onShutdown', 'tidewell.stop', 2],
    ['tidewell.stop', undefined, 2],
  ]);
  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  expect(
    Object.fromEntries(metrics.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints.at(-1)])),
  ).toMatchObject({
    'tidewell.hook.duration': {
      attributes: { 'tidewell.hook': 'db.onShutdown', 'tidewell.outcome': 'failed' },
      value: { count: 1 },
    },
    'tidewell.probe.results': { attributes: { 'tidewell.status': 'down' }, value: 1 },
    'tidewell.worker.restarts': { value: 2 },
    'tidewell.drain.cut': { value: 1 },
  });
});

it('logs through pino, and flushes it and the telemetry before the exit', async () => {
  const run = script(`
    const pino = require('pino');
    bootstrap(root(part('db %s', [], { onShutdown() { throw new Error('boom'); } })), { logger: pino(pino.destination({ sync: false, minLength: 4096 })) })
      .then(({ lifecycle }) => require('tidewell/otel').instrument(lifecycle, { flush: () => sleep(50).then(() => console.error('flushed')) }));`);
  expect([await run.exit, run.stderr]).toEqual([1, 'flushed\n']);
  expect(
    run
      .lines()
      .slice(-2)
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    {
      level: 50,
      hook: 'db %s.onShutdown',
      msg: expect.stringContaining('db %s.onShutdown failed'),
      err: { message: 'boom', stack: expect.stringContaining('onShutdown') },
    },
    { level: 50, exitCode: 1 },
  ]);
});

it('notifies systemd, and feeds its watchdog only while liveness passes', async () => {
  const bin = temporary();
  writeFileSync(join(bin, 'systemd-notify'), '#!/bin/sh\necho "$1" >> "$NOTIFY_SOCKET"\n', { mode: 0o755 });
  const sent = join(bin, 'sent');
  const run = script(
    `const fs = require('fs');
    bootstrap(root()).then(async (app) => {
      require('tidewell/systemd').notifySystemd(app);
      await app.lifecycle.waitUntil(() => fs.existsSync(process.env.NOTIFY_SOCKET) && fs.readFileSync(process.env.NOTIFY_SOCKET, 'utf8').includes('WATCHDOG'), { interval: 5 });
      let checks = 0;
      app.health.addLiveness('stuck', () => (fs.appendFileSync(process.env.NOTIFY_SOCKET, 'down\\n'), ++checks < 0));
      await app.lifecycle.waitUntil(() => checks > 2, { interval: 5 });
    });`,
    { env: { PATH: bin, NOTIFY_SOCKET: sent, WATCHDOG_USEC: '150000' } },
  );
  expect(await run.exit).toBe(0);
  expect(readFileSync(sent, 'utf8')).toMatch(/^READY=1\n(WATCHDOG=1\n)+(down\n){3,}STOPPING=1\n/);
});
