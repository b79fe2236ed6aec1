import {
  callable,
  duration,
  finite,
  flag,
  nested,
  oneOf,
  text,
  typed,
  whole,
  type Checked,
  type Schema,
} from './options/checks.js';
import { timezone, type Calendar } from './options/cron.js';
import type { Duration } from './options/duration.js';
import { INTAKE_RULES, type IntakeRules } from './options/intake-rules.js';

/** What every hook and probe receives. */
export interface HookContext {
  /** Aborts when the hook times out, or the start is cancelled. */
  readonly signal: AbortSignal;
  /** Why the app is stopping, such as `'SIGTERM'`. It is `undefined` until then. */
  readonly reason: string | undefined;
  /** During a stop, the first failure that caused it, if any. */
  readonly error?: unknown;
  /**
   * Adds a clean-up that runs when this provider stops, even if this hook later fails. Clean-ups run in reverse order.
   */
  readonly defer: (cleanUp: (context: HookContext) => unknown) => void;
}

/** The options that every hook takes. */
export interface HookOptions {
  /** The name in logs and reports. Default: `Class.method`. */
  name?: string | undefined;
  /** How long the hook may run before it times out. */
  timeout?: Duration | undefined;
}

/** The options of `@OnStart`. */
export interface StartOptions extends HookOptions {
  /**
   * Retries a failed hook. `attempts` (default 3) includes the first. `delay` (default 100 ms) doubles after each
   * attempt. `timeout` applies to each attempt.
   */
  retry?: { attempts?: number | undefined; delay?: Duration | undefined } | undefined;
}

/** The options of `@OnDrain`. */
export interface DrainOptions extends HookOptions {
  /** Keeps the listeners open until this hook ends, also beyond the drain delay. Default: false. */
  keepServing?: boolean | undefined;
}

/** The options of `@OnShutdown`. */
export interface ShutdownOptions extends HookOptions {
  /**
   * Lower orders run first, and the default is 0. Dependencies take precedence: if `Cache` depends on a `Database` with
   * `order: -5`, the cache still closes first.
   */
  order?: number | undefined;
  /** If this hook fails or times out, skip the shutdown and terminate hooks of this provider's dependencies. Default: false. */
  critical?: boolean | undefined;
}

/** The options of `@ReadinessProbe` and `@LivenessProbe`. The `timeout` is 800 ms by default. */
export interface ProbeOptions extends HookOptions {
  /** How long to reuse the last result. Default: 0. */
  cacheFor?: Duration | undefined;
  /** When false, this probe being down gives `degraded` (200) instead of `error` (503). Default: true. */
  critical?: boolean | undefined;
}

export interface RestartOptions {
  /** The wait before a restart doubles from `min` (100 ms) to `max` (30 s), with jitter. */
  backoff?: { min?: Duration | undefined; max?: Duration | undefined } | undefined;
  /** The most restarts allowed in the `within` window. After that, the supervisor gives up. Default: 5. */
  maxRestarts?: number | undefined;
  /** The time window for `maxRestarts`. Default: one minute. */
  within?: Duration | undefined;
  /** Whether giving up stops the app with exit code 1. Otherwise readiness shows `degraded`. Default: true. */
  critical?: boolean | undefined;
  /** The name of the group that supervises the worker. */
  group?: string | undefined;
}

/** The options of `@Background`. */
export interface WorkerOptions extends RestartOptions, IntakeRules {
  /** Default: `Class.method`. */
  name?: string | undefined;
  /** Default: `'on-failure'`, or for a job `'never'`. */
  restart?: 'on-failure' | 'always' | 'never' | undefined;
  /** If set, the start waits this long for the worker to call `ready()`. */
  readyTimeout?: Duration | undefined;
  /**
   * How long the worker may take to end once its signal aborts. Default: the app's `hookTimeout`, or as long as
   * `gracePeriod` allows.
   */
  timeout?: Duration | undefined;
  /** When the worker's signal aborts: when its provider stops (`'shutdown'`, the default), or as the drain begins. */
  stopOn?: 'shutdown' | 'drain' | undefined;
  /**
   * When the worker begins: after all start hooks (`'ready'`, the default), or when its provider starts, before that
   * provider's dependents.
   */
  startOn?: 'ready' | 'start' | undefined;
  /** When false, the worker does not run until `supervisor.get(name).start()` is called. Default: true. */
  autoStart?: boolean | undefined;
  /**
   * Makes the worker a one-off job, which succeeds by returning. The exit code is 1 if it fails, and 128 + n if signal
   * n interrupts it.
   */
  once?: boolean | undefined;
}

/**
 * The options of `@Every`. A failed tick counts toward `maxRestarts` only if `restart`, `maxRestarts` or `critical:
 * true` is set.
 */
export type EveryOptions = Omit<WorkerOptions, 'once'>;

/** The options of `@Cron`. */
export interface CronOptions extends EveryOptions {
  /** The time zone, such as `'Europe/Berlin'`. Default: the machine's time zone. */
  timezone?: string | undefined;
  /**
   * With a `lease`, a new leader runs a tick that every replica missed, if the tick is at most this old. 0 turns that
   * off. Default: 1 min.
   */
  catchUp?: Duration | undefined;
}

/** The options of `@OnEvent`, and of a route. */
export interface HandlerOptions extends HookOptions {
  /**
   * Runs the handler once for a burst of events, with the last event: after `wait` with no event, or `maxWait` after
   * the burst began.
   */
  debounce?:
    | Duration
    | {
        wait: Duration;
        maxWait?: Duration | undefined;
        /** Combines the burst's payloads. */
        // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Only the handler knows the type of its payloads.
        merge?: ((previous: any, next: any) => unknown) | undefined;
      }
    | undefined;
  /** Run for the first event only. */
  once?: boolean | undefined;
}

const BASIC = { name: text, timeout: duration } satisfies Schema;
const PROBE = { ...BASIC, cacheFor: duration, critical: flag } satisfies Schema;

export const RESTART = {
  backoff: nested({ min: duration, max: duration }),
  maxRestarts: whole(0),
  within: duration,
  critical: flag,
  group: text,
} satisfies Schema;

const TICKS = {
  ...BASIC,
  ...RESTART,
  ...INTAKE_RULES,
  restart: oneOf('on-failure', 'always', 'never'),
  readyTimeout: duration,
  stopOn: oneOf('shutdown', 'drain'),
  startOn: oneOf('ready', 'start'),
  autoStart: flag,
} satisfies Schema;

export interface Debounce {
  readonly wait: number;
  readonly maxWait?: number;
  readonly merge?: (previous: unknown, next: unknown) => unknown;
}

function debounce(value: unknown, place: string): Debounce {
  if (typeof value !== 'object') return { wait: duration(value, place) };
  const { wait, maxWait, merge } = nested({ wait: duration, maxWait: duration, merge: callable })(value, place);
  return { wait: duration(wait, `"wait" in ${place}`), maxWait, merge };
}

export type HookKind =
  | 'start'
  | 'ready'
  | 'drain'
  | 'shutdown'
  | 'terminate'
  | 'reload'
  | 'suspend'
  | 'resume'
  | 'inspect'
  | 'readiness'
  | 'liveness'
  | 'background'
  | 'every'
  | 'cron'
  | 'event';

/** The options that each kind of hook takes. */
export const HOOK_OPTIONS = {
  start: { ...BASIC, retry: nested({ attempts: whole(1), delay: duration }) },
  ready: BASIC,
  drain: { ...BASIC, keepServing: flag },
  shutdown: { ...BASIC, order: finite, critical: flag },
  terminate: BASIC,
  reload: BASIC,
  suspend: BASIC,
  resume: BASIC,
  inspect: { name: text },
  readiness: PROBE,
  liveness: PROBE,
  background: { ...TICKS, once: flag },
  every: TICKS,
  cron: { ...TICKS, timezone, catchUp: duration },
  event: { ...BASIC, debounce: typed(debounce), once: flag },
} satisfies Record<HookKind, Schema>;

/** The checked options of any kind of hook, with durations in milliseconds. */
export type HookSettings = Checked<
  (typeof HOOK_OPTIONS)['start'] &
    (typeof HOOK_OPTIONS)['drain'] &
    (typeof HOOK_OPTIONS)['shutdown'] &
    (typeof HOOK_OPTIONS)['event'] &
    (typeof HOOK_OPTIONS)['cron'] &
    typeof PROBE
> & { interval?: number; calendar?: Calendar; pattern?: string };

/** A hook as data. It holds no instance, so all instances of a class share it. */
export interface Hook {
  /** `launch` and `halt` begin and end a provider's workers; `construct` waits for an async factory. */
  readonly kind: HookKind | 'construct' | 'launch' | 'halt';
  readonly name: string;
  readonly settings: HookSettings;
  /**
   * Whether the hook is not one that the user declared to Tidewell. The log does not count it, and names it only if it
   * is slow or fails.
   */
  readonly isInternal?: boolean;
  /** Whether this probe checks an intake itself. Its failure does not trigger `pauseWhileDown`. */
  readonly isOfIntake?: boolean;
  /** Whether this probe checks a data store that Tidewell discovered in a provider. */
  readonly isOfStore?: boolean;
  /** Whether `timeout` is a default, not the user's choice. The stop's time limit is not extended to fit a default. */
  readonly hasDefaultTimeout?: boolean;
  /** Whether other hooks run inside it. The log then names the inner hook. */
  readonly isWrapper?: boolean;
  /** Whether it enforces its own timeout, so that a `TIDEWELL_TIMEOUT` from it counts as a timeout and not as a failure. */
  readonly timesItself?: boolean;
  /**
   * Whether the hook only waits for other work. If that work is blamed for a failed stop, the hook's timeout is not.
   */
  readonly onlyWaits?: boolean;
  /**
   * Whether the hook is exempt from the stop's time limits. Code that sets this must ensure that the stop still ends.
   */
  readonly isUntimed?: boolean;
  readonly run: (instance: unknown, context: HookContext, subject?: unknown) => unknown;
}

export function isWorker({ kind }: Pick<Hook, 'kind'>): boolean {
  return kind === 'background' || kind === 'every' || kind === 'cron';
}

export function isProbe({ kind }: Pick<Hook, 'kind'>): boolean {
  return kind === 'readiness' || kind === 'liveness';
}
