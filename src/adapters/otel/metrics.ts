import {
  createNoopMeter,
  metrics,
  type Attributes,
  type BatchObservableResult,
  type Meter,
  type MeterProvider,
} from '@opentelemetry/api';
import type { LifecycleEvent } from '../../common/events.js';
import { withoutSecrets } from '../../common/secrets.js';
import type { Intake, Intakes } from '../../host/intakes.js';

type Listener = (event: LifecycleEvent) => void;

const SECONDS: number[] = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

/** The most hook results that are buffered until a meter provider is registered. */
const MOST_KEPT: number = 1000;

/**
 * Returns a listener that records metrics. Unlike a tracer, a meter does not pick up a provider that is registered
 * later, so the listener asks again on each event until it gets a real meter.
 */
export function measures(given: MeterProvider | undefined, intakes: Intakes): Listener {
  const kept: LifecycleEvent[] = [];
  let record: Listener | undefined;
  return (event) => {
    if (!record) {
      const meter = (given ?? metrics).getMeter('tidewell');
      if (meter !== createNoopMeter()) record = recorderOf(meter, intakes);
    }
    if (record) [...kept.splice(0), event].forEach(record);
    else if (event.type === 'hook:end' && kept.length < MOST_KEPT) kept.push(event);
  };
}

function recorderOf(meter: Meter, intakes: Intakes): Listener {
  const recordWork = workRecorderOf(meter, intakes);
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
  const cut = meter.createCounter('tidewell.drain.cut', {
    unit: '{item}',
    description: 'Requests, connections and work that the drain aborted',
  });
  const counted = new Map<string, number>();

  return (event) => {
    if (event.type === 'hook:end') {
      hooks.record(event.durationMs / 1000, {
        'tidewell.hook': event.name,
        'tidewell.phase': event.phase,
        'tidewell.outcome': event.outcome,
      });
    } else if (event.type === 'work:end') {
      recordWork(event);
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

function attributesOf(intake: string): Attributes {
  return { 'tidewell.intake': withoutSecrets(intake) };
}

function workRecorderOf(
  meter: Meter,
  intakes: Intakes,
): (event: Extract<LifecycleEvent, { type: 'work:end' }>) => void {
  const durations = meter.createHistogram('tidewell.intake.duration', {
    unit: 's',
    description: 'How long ticks and pieces of work took',
    advice: { explicitBucketBoundaries: SECONDS },
  });
  const failures = meter.createCounter('tidewell.intake.failures', { unit: '{item}', description: 'Work that failed' });
  const running = meter.createObservableGauge('tidewell.intake.running', {
    unit: '{item}',
    description: 'Work that is running',
  });
  const holds = meter.createObservableGauge('tidewell.intake.holds', {
    unit: '{hold}',
    description: 'Number of reasons for which an intake is paused',
  });
  const lastSuccess = meter.createObservableGauge('tidewell.intake.last_success', {
    unit: 's',
    description: 'When work last succeeded, in seconds since 1970',
  });
  const successes = new WeakMap<Intake, number>();
  const observe = (result: BatchObservableResult): void => {
    for (const intake of intakes.list()) {
      const attributes = attributesOf(intake.name);
      const succeededAt = successes.get(intake);
      result.observe(running, intake.running, attributes);
      result.observe(holds, intake.heldBy.length, attributes);
      if (succeededAt !== undefined) result.observe(lastSuccess, succeededAt / 1000, attributes);
    }
  };
  meter.addBatchObservableCallback(observe, [running, holds, lastSuccess]);

  return ({ intake: name, ok, durationMs }) => {
    const attributes = attributesOf(name);
    durations.record(durationMs / 1000, attributes);
    failures.add(ok ? 0 : 1, attributes);
    if (ok && intakes.has(name)) successes.set(intakes.get(name), Date.now());
  };
}
