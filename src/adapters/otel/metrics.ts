import { createNoopMeter, metrics, type Meter, type MeterProvider } from '@opentelemetry/api';
import type { LifecycleEvent } from '../../lifecycle/state/events.js';

type Listener = (event: LifecycleEvent) => void;

const SECONDS: number[] = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

/** How many hooks' results are kept for a meter provider that is yet to be registered. */
const MOST_KEPT: number = 1000;

/** Unlike its tracers, the API's meters do not follow a provider that is registered later. So it is asked until it has one. */
export function measures(given: MeterProvider | undefined): Listener {
  const kept: LifecycleEvent[] = [];
  let record: Listener | undefined;
  return (event) => {
    if (!record) {
      const meter = (given ?? metrics).getMeter('tidewell');
      if (meter !== createNoopMeter()) record = recorderOf(meter);
    }
    if (record) [...kept.splice(0), event].forEach(record);
    else if (event.type === 'hook:end' && kept.length < MOST_KEPT) kept.push(event);
  };
}

function recorderOf(meter: Meter): Listener {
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
