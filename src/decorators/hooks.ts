import type {
  CronOptions,
  DrainOptions,
  EveryOptions,
  HandlerOptions,
  HookKind,
  HookOptions,
  ProbeOptions,
  ShutdownOptions,
  StartOptions,
  WorkerOptions,
} from '../common/hooks.js';
import type { Duration } from '../common/options/duration.js';
import { isDecorating, marker, type HookDecorator } from './marks.js';

/** A decorator that is written bare, `@OnStart`, or called with options, `@OnStart({ … })`. */
export interface OptionalCall<Options> extends HookDecorator {
  (options?: Options): HookDecorator;
}

/** Creates a hook decorator. `read` extracts the options, and any leading argument, when the decorator is called. */
function decorator<Options>(
  kind: HookKind,
  read: (args: unknown[]) => [options: unknown, argument?: unknown] = ([options]) => [options],
): OptionalCall<Options> {
  return ((...args: unknown[]): unknown =>
    isDecorating(args)
      ? Reflect.apply(marker(kind, undefined), undefined, args)
      : marker(kind, ...read(args))) as OptionalCall<Options>;
}

function decoratorWithArgument(kind: HookKind): (...args: unknown[]) => HookDecorator {
  return decorator(kind, ([argument, options]) => [options, argument]);
}

/**
 * Runs once the provider's dependencies have started. If it fails or times out, the app rolls back.
 *
 * @example @OnStart({ timeout: '10s', retry: { attempts: 5 } }) async connect({ signal }: HookContext) {}
 */
export const OnStart: OptionalCall<StartOptions> = decorator('start');

/**
 * Runs once every provider has started and the servers listen, just before readiness turns 200. A failure fails the
 * start.
 */
export const OnReady: OptionalCall<HookOptions> = decorator('ready');

/**
 * Runs as readiness turns 503, dependents first, while requests are still served. It also runs in a rollback.
 *
 * @example @OnDrain({ keepServing: true }) async leaveBalancer() {}
 */
export const OnDrain: OptionalCall<DrainOptions> = decorator('drain');

/**
 * Runs after the drain, once the provider's dependents have stopped. A failure is reported, and the stop continues.
 *
 * @example @OnShutdown({ order: 10, timeout: '5s' }) async close() {}
 */
export const OnShutdown: OptionalCall<ShutdownOptions> & ((order: number, timeout?: Duration) => HookDecorator) =
  decorator('shutdown', ([order, timeout]) => [
    typeof order === 'object' ? order : { order, timeout },
  ]) as typeof OnShutdown;

/** The last resort: runs when one of the provider's shutdown hooks failed, timed out or was cut short. */
export const OnTerminate: OptionalCall<HookOptions> = decorator('terminate');

/** Runs on `app.reload()` and SIGHUP, dependencies first. A failure is reported and the app keeps running. */
export const OnReload: OptionalCall<HookOptions> = decorator('reload');

/** Runs on `app.suspend()`, dependents first. If it fails, the providers that were already suspended are resumed. */
export const OnSuspend: OptionalCall<HookOptions> = decorator('suspend');

/** Runs on `app.resume()`, dependencies first. If it fails, the app stays suspended. */
export const OnResume: OptionalCall<HookOptions> = decorator('resume');

/** Synchronously returns plain data that `app.inspect()` shows as part of this provider. */
export const OnInspect: OptionalCall<Pick<HookOptions, 'name'>> = decorator('inspect');

/**
 * Runs for `/readyz`. The probe is down if it throws, takes over 800 ms, or returns `false` or `{ status: 'down' }`.
 *
 * @example @ReadinessProbe({ cacheFor: '1s' }) async ping() {}
 */
export const ReadinessProbe: OptionalCall<ProbeOptions> = decorator('readiness');

/** Runs for `/healthz` and `/livez`. A failure gets the process restarted, so do not check other services here. */
export const LivenessProbe: OptionalCall<ProbeOptions> = decorator('liveness');

/**
 * Runs under supervision from the end of the start until its signal aborts, before the provider's shutdown hooks.
 *
 * @example
 * ```ts
 * class Mail {
 *   @Background async consume({ signal }: WorkerContext) {}
 * }
 * ```
 */
export const Background: OptionalCall<WorkerOptions> = decorator('background');

/**
 * Runs once per interval under supervision. Ticks never overlap, and a stop lets a running tick finish. If a tick
 * throws, the error is logged and the worker shows as `degraded` until a tick succeeds.
 *
 * @example @Every('30s') async sweep() {}
 */
export const Every: (interval: Duration, options?: EveryOptions) => HookDecorator = decoratorWithArgument('every');

/**
 * Like `@Every`, but runs at the times of a cron expression. In an expression with six fields, the first is the
 * seconds.
 *
 * @example @Cron('0 3 * * *', { timezone: 'Europe/Berlin' }) async report() {}
 */
export const Cron: (expression: string | undefined, options?: CronOptions) => HookDecorator =
  decoratorWithArgument('cron');

/**
 * Handles the events of `tidewell/control` whose topic matches the glob.
 *
 * @example @OnEvent('file/*', { debounce: '100ms' }) changed(event: ControlEvent) {}
 */
export const OnEvent: (pattern: string, options?: HandlerOptions) => HookDecorator = decoratorWithArgument('event');
