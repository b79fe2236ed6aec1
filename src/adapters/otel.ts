import { trace, type MeterProvider, type TracerProvider } from '@opentelemetry/api';
import { anything, callable, readOptions } from '../common/options/checks.js';
import { checkVersion } from '../common/versions.js';
import type { Lifecycle } from '../host/lifecycle.js';
import { measures } from './otel/metrics.js';
import { Spans } from './otel/spans.js';

/** The options of {@link instrument}. */
export interface OtelOptions {
  /** Default: the global tracer provider. */
  tracerProvider?: TracerProvider | undefined;
  /** Default: the global meter provider, even if it is registered later. */
  meterProvider?: MeterProvider | undefined;
  /**
   * Awaited by `bootstrap` before it exits. Shut the SDK down here; a shutdown hook would run before the stop's span
   * ends.
   */
  flush?: (() => unknown) | undefined;
}

/**
 * Records spans and metrics from the app's events. Call it before the start hooks run, as in a module's constructor.
 *
 * @example constructor(lifecycle: Lifecycle) { instrument(lifecycle, { flush: () => sdk.shutdown() }); }
 */
export function instrument(lifecycle: Lifecycle, options: OtelOptions = {}): void {
  checkVersion('instrument()', '@opentelemetry/api');
  const { flush } = readOptions(
    options,
    { tracerProvider: anything, meterProvider: anything, flush: callable },
    'instrument()',
  );
  const { flushes, runner } = lifecycle.host;
  const spans = new Spans(options.tracerProvider ?? trace.getTracerProvider(), lifecycle.state);
  runner.surround((hook, call) => spans.during(hook, call));
  lifecycle.on((event) => spans.hear(event));
  lifecycle.on(measures(options.meterProvider, lifecycle.intakes));
  if (flush) flushes.push(flush);
}
