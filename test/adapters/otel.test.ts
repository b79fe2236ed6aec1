import { context, metrics } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { Lifecycle } from 'tidewell';
import { instrument } from 'tidewell/otel';
import { expect, it, onTestFinished, vi } from 'vitest';
import { appOf, gate, never, node, sleep, started, throwing } from '../support/index.js';
import { script } from '../support/processes.js';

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
  const { metrics: recorded } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  expect(
    Object.fromEntries(recorded.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints.at(-1)])),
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

it('runs a hook in its span, and what outlives the hook in none', async () => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => context.disable());
  const spans = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] });
  const query = (name: string) => tracerProvider.getTracer('driver').startSpan(name).end();
  const running = gate();
  const attempt = vi.fn(async () => {
    await sleep(1).then(() => query('connect'));
    if (attempt.mock.calls.length === 1) throw new Error('refused');
    void running.then(() => query('later'));
  });
  const app = appOf([
    node('db', [], { onStart: { run: attempt, retry: { delay: 1 } }, onShutdown: () => query('end') }),
  ]);
  instrument(app.lifecycle, { tracerProvider });
  await app.start().then(() => running.open());
  await app.stop();

  const finished = spans.getFinishedSpans().filter(({ name }) => !/^(construct|tidewell)/.test(name));
  const parentOf = (span) =>
    finished.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId)?.name;
  expect(finished.map((span) => [span.name, parentOf(span)])).toEqual([
    ['connect', 'start db.onStart'],
    ['connect', 'start db.onStart'],
    ['start db.onStart', undefined],
    ['later', undefined],
    ['end', 'shutdown db.onShutdown'],
    ['shutdown db.onShutdown', undefined],
  ]);
});

it('gives a meter provider that is registered late the hooks from before it too', async () => {
  const reader = new PeriodicExportingMetricReader({
    exporter: new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE),
  });
  onTestFinished(() => reader.shutdown().then(() => metrics.disable()));
  const app = appOf([node('db', [], { onStart: () => 0, onShutdown: () => 0 })]);
  instrument(app.lifecycle);
  await app.start();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  await app.stop();
  const [{ dataPoints }] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
  expect(dataPoints.map(({ attributes }) => attributes['tidewell.hook'])).toEqual(
    expect.arrayContaining(['db.onStart', 'db.onShutdown']),
  );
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

it("measures each intake's running work, failures, last success and holds", async () => {
  const reader = new PeriodicExportingMetricReader({
    exporter: new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE),
  });
  const meterProvider = new MeterProvider({ readers: [reader] });
  onTestFinished(() => meterProvider.shutdown());
  const { lifecycle } = await started([]);
  instrument(lifecycle, { meterProvider });
  const intake = lifecycle.intakes.add({ name: 'queue:mail' });
  await Promise.allSettled([intake.run(() => 1), intake.run(throwing()), intake.run(throwing())]);
  intake.begin();
  void intake.pause();
  const [{ metrics }] = (await reader.collect()).resourceMetrics.scopeMetrics;
  expect(
    Object.fromEntries(metrics.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0].value])),
  ).toMatchObject({
    'tidewell.intake.running': 1,
    'tidewell.intake.failures': 2,
    'tidewell.intake.holds': 1,
    'tidewell.intake.last_success': expect.closeTo(Date.now() / 1000, -2),
    'tidewell.intake.duration': { count: 3 },
  });
});
