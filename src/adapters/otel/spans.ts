import {
  context,
  ROOT_CONTEXT,
  SpanStatusCode,
  trace,
  type Context,
  type Span,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';
import { messageOf } from '../../common/errors.js';
import type { HookResult, LifecycleEvent, State } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { masked } from '../../common/secrets.js';

interface Running {
  readonly hook: Hook;
  readonly span: Span;
  /** The OpenTelemetry context that the hook's code runs in. It is reset when the hook ends. */
  context: Context;
}

/** A span for the start and one for the stop, each with a child for each hook. */
export class Spans {
  readonly #tracer: Tracer;
  /** The running hooks by span name. Several shutdown functions may have the same name. */
  readonly #running: Map<string, Running[]> = new Map();
  #rootSpan: Span | undefined;

  constructor(provider: TracerProvider, state: State) {
    this.#tracer = provider.getTracer('tidewell');
    if (state === 'starting') this.#beginRoot('start');
  }

  /** Calls a hook in the context of its span, which all its attempts share. */
  during(hook: Hook, call: () => unknown): unknown {
    const name = `${hook.kind} ${hook.name}`;
    const namesakes = this.#running.get(name) ?? [];
    let running = namesakes.find((each) => each.hook === hook);
    if (!running) {
      const span = this.#beginHook(name);
      running = { hook, span, context: trace.setSpan(ROOT_CONTEXT, span) };
      this.#running.set(name, [...namesakes, running]);
    }
    return context.with(contextOf(running), call);
  }

  hear(event: LifecycleEvent): void {
    if (event.type === 'hook:end') {
      this.#endHook(event);
    } else if (event.type === 'report') {
      this.#rootSpan?.setAttribute('tidewell.exit_code', event.report.exitCode);
      this.#endRoot(event.report.ok ? undefined : messageOf(event.report.errors[0]));
    } else if (event.type === 'state') {
      if (event.state === 'starting' && !this.#rootSpan) this.#beginRoot('start');
      if (event.state === 'running') this.#endRoot();
      if (event.state !== 'draining') return;
      this.#endRoot(event.reason);
      this.#beginRoot('stop').setAttribute('tidewell.reason', masked(event.reason ?? ''));
    }
  }

  #beginRoot(name: string): Span {
    this.#rootSpan = this.#tracer.startSpan(`tidewell.${name}`, {}, ROOT_CONTEXT);
    return this.#rootSpan;
  }

  #endRoot(failure?: string): void {
    if (failure !== undefined) this.#rootSpan?.setStatus({ code: SpanStatusCode.ERROR, message: masked(failure) });
    this.#rootSpan?.end();
    this.#rootSpan = undefined;
  }

  #beginHook(name: string, startTime?: number): Span {
    const parent = this.#rootSpan ? trace.setSpan(ROOT_CONTEXT, this.#rootSpan) : ROOT_CONTEXT;
    return this.#tracer.startSpan(masked(name), { startTime }, parent);
  }

  #endHook({ name: hookName, phase, outcome, durationMs, error }: HookResult): void {
    const name = `${phase} ${hookName}`;
    const running = this.#running.get(name)?.shift();
    if (this.#running.get(name)?.length === 0) this.#running.delete(name);
    if (running) running.context = ROOT_CONTEXT;
    // A hook has no span yet if it was skipped, or began before tracing was set up.
    const hasSpan = running && trace.isSpanContextValid(running.span.spanContext());
    const span = hasSpan ? running.span : this.#beginHook(name, Date.now() - durationMs);
    span.setAttributes({ 'tidewell.hook': masked(hookName), 'tidewell.phase': phase, 'tidewell.outcome': outcome });
    if (outcome === 'failed' || outcome === 'timeout') {
      span.recordException(masked(error instanceof Error ? error : messageOf(error)));
      span.setStatus({ code: SpanStatusCode.ERROR, message: masked(messageOf(error)) });
    }
    span.end();
  }
}

/**
 * Returns a context that holds the hook's span only while the hook runs. A server that the hook starts then begins its
 * own traces.
 */
function contextOf(running: Running): Context {
  return {
    getValue: (key) => running.context.getValue(key),
    setValue: (key, value) => running.context.setValue(key, value),
    deleteValue: (key) => running.context.deleteValue(key),
  };
}
