import {
  metrics,
  ROOT_CONTEXT,
  SpanStatusCode,
  trace,
  type MeterProvider,
  type Span,
  type TracerProvider,
} from '@opentelemetry/api';
import { messageOf } from '../common/errors.js';
import { anything, callable, readOptions } from '../common/options.js';
import type { HookResult, LifecycleEvent } from '../lifecycle/state/events.js';
import type { Lifecycle } from '../host/lifecycle.js';

export interface OtelOptions {
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Default: the global one. */
  meterProvider?: MeterProvider;
  /** Awaited by `bootstrap` before it exits. Shut the SDK down here: in a hook, it would miss the stop's own span. */
  flush?: () => unknown;
}

const SECONDS: number[] = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

/**
 * Records spans and metrics from the app's events. Call it before the start hooks run, as in a module's constructor.
 *
 * @example constructor(lifecycle: Lifecycle) { instrument(lifecycle, { flush: () => sdk.shutdown() }); }
 */
export function instrument(lifecycle: Lifecycle, options: OtelOptions = {}): void {
  const { flush } = readOptions(
    options,
    { tracerProvider: anything, meterProvider: anything, flush: callable },
    'instrument()',
  );
  if (flush) lifecycle.host.flushes.push(flush);
  lifecycle.on(spans(options.tracerProvider ?? trace.getTracerProvider(), lifecycle));
  lifecycle.on(measures(options.meterProvider ?? metrics.getMeterProvider()));
}

function spans(provider: TracerProvider, lifecycle: Lifecycle): (event: LifecycleEvent) => void {
  const tracer = provider.getTracer('tidewell');
  const begin = (name: string): Span => tracer.startSpan(`tidewell.${name}`, {}, ROOT_CONTEXT);
  let whole: Span | undefined = lifecycle.state === 'starting' ? begin('start') : undefined;
  const end = (failure?: string): void => {
    if (failure !== undefined) whole?.setStatus({ code: SpanStatusCode.ERROR, message: failure });
    whole?.end();
    whole = undefined;
  };
  const recordHook = ({ name, phase, outcome, durationMs, error }: HookResult): void => {
    const attributes = { 'tidewell.hook': name, 'tidewell.phase': phase, 'tidewell.outcome': outcome };
    const now = Date.now();
    const span = tracer.startSpan(
      `${phase} ${name}`,
      { startTime: now - durationMs, attributes },
      whole ? trace.setSpan(ROOT_CONTEXT, whole) : ROOT_CONTEXT,
    );
    if (outcome === 'failed' || outcome === 'timeout') {
      span.recordException(error instanceof Error ? error : messageOf(error));
      span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
    }
    span.end(now);
  };

  return (event) => {
    if (event.type === 'hook:end') {
      recordHook(event);
    } else if (event.type === 'report') {
      whole?.setAttribute('tidewell.exit_code', event.report.exitCode);
      end(event.report.ok ? undefined : messageOf(event.report.errors[0]));
    } else if (event.type === 'state') {
      if (event.state === 'starting') whole ??= begin('start');
      if (event.state === 'running') end();
      if (event.state !== 'draining') return;
      end(event.reason);
      whole = begin('stop').setAttribute('tidewell.reason', event.reason ?? '');
    }
  };
}

function measures(provider: MeterProvider): (event: LifecycleEvent) => void {
  const meter = provider.getMeter('tidewell');
  const hooks = meter.createHistogram('tidewell.hook.duration', {
    unit: 's',
    description: 'How long hooks took',
    advice: { explicitBucketBoundaries: SECONDS },
  });
  const probes = meter.createCounter('tidewell.probe.results', { unit: '{run}', description: 'Runs of probes' });
  const restarts = meter.createCounter('tidewell.worker.restarts', {
    unit: '{restart}',
    description: 'Restarts of workers',
  });
  const cut = meter.createCounter('tidewell.drain.cut', { unit: '{item}', description: 'What the drain had to cut' });
  const counted = new Map<string, number>();

  return (event) => {
    if (event.type === 'hook:end') {
      hooks.record(event.durationMs / 1000, {
        'tidewell.hook': event.name,
        'tidewell.phase': event.phase,
        'tidewell.outcome': event.outcome,
      });
    } else if (event.type === 'probe') {
      probes.add(1, {
        'tidewell.probe': event.name,
        'tidewell.kind': event.kind,
        'tidewell.status': event.up ? 'up' : 'down',
      });
    } else if (event.type === 'worker') {
      if (event.restarts > (counted.get(event.name) ?? 0)) restarts.add(1, { 'tidewell.worker': event.name });
      if (event.state === 'stopped' || event.state === 'failed') counted.delete(event.name);
      else counted.set(event.name, event.restarts);
    } else if (event.type === 'report') {
      for (const { kind } of event.report.cut) cut.add(1, { 'tidewell.kind': kind });
    }
  };
}
