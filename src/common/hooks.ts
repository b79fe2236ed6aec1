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
  /** Aborts when the hook's time is up, or the start is called off. */
  readonly signal: AbortSignal;
  /** Why the app is stopping, such as `'SIGTERM'`. It is `undefined` until then. */
  readonly reason: string | undefined;
  /** On the way down, the first failure that led to the stop, if any. */
  readonly error?: unknown;
  /** Adds a clean-up that runs when this provider stops, last in first out, even if this hook goes on to fail. */
  readonly defer: (cleanUp: (context: HookContext) => unknown) => void;
}

/** The options that every hook takes. */
export interface HookOptions {
  /** The name in logs and reports. Default: `Class.method`. */
  name?: string | undefined;
  /** How long it may take. */
  timeout?: Duration | undefined;
}

/** The options of `@OnStart`. */
export interface StartOptions extends HookOptions {
  /** Tries up to `attempts` times in all (3). `delay` (100 ms) doubles after each. `timeout` applies to each attempt. */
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
   * Lower orders run first, and a hook with none counts as 0. The graph still wins: if `Cache` depends on a `Database`
   * with `order: -5`, the cache closes first.
   */
  order?: number | undefined;
  /** If this hook fails or times out, skip the hooks of this provider's dependencies. Default: false. */
  critical?: boolean | undefined;
}

/** The options of `@ReadinessProbe` and `@LivenessProbe`. The `timeout` is 800 ms by default. */
export interface ProbeOptions extends HookOptions {
  /** Answer with the last result for this long. Default: 0. */
  cacheFor?: Duration | undefined;
  /** When false, this probe being down gives `degraded` (200) instead of `error` (503). Default: true. */
  critical?: boolean | undefined;
}

export interface RestartOptions {
  /** The wait before a restart doubles from `min` (100 ms) to `max` (30 s), with jitter. */
  backoff?: { min?: Duration | undefined; max?: Duration | undefined } | undefined;
  /** Gives up rather than restart more often than this `within` the window. Default: 5. */
  maxRestarts?: number | undefined;
  /** Default: one minute. */
  within?: Duration | undefined;
  /** Whether giving up stops the app with exit code 1. Otherwise readiness shows `degraded`. Default: true. */
  critical?: boolean | undefined;
  /** The name of the group that supervises it. */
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
  /** How long it may take to end once its signal aborts. Default: the app's `hookTimeout`, or what its `gracePeriod` allows. */
  timeout?: Duration | undefined;
  /** When its signal aborts: at its provider's turn to stop (the default), or as the drain begins. */
  stopOn?: 'shutdown' | 'drain' | undefined;
  /** When it begins: after every start hook (the default), or at its provider's turn to start, before its dependents'. */
  startOn?: 'ready' | 'start' | undefined;
  /** When false, it waits for `supervisor.get(name).start()`. Default: true. */
  autoStart?: boolean | undefined;
  /** Makes it a job: returning is success. A failure makes the exit code 1, and being cut short by a signal 128 + n. */
  once?: boolean | undefined;
}

/** A tick that throws counts toward giving up only if `restart`, `maxRestarts` or `critical: true` is set. */
export type EveryOptions = Omit<WorkerOptions, 'once'>;

/** The options of `@Cron`. */
export interface CronOptions extends EveryOptions {
  /** Such as `'Europe/Berlin'`. Default: the machine's. */
  timezone?: string | undefined;
  /** With a `lease`: how old a tick that no replica ran may be, to be run by the next holder. 0 turns that off. Default: 1 min. */
  catchUp?: Duration | undefined;
}

/** The options of `@OnEvent`, and of a route. */
export interface HandlerOptions extends HookOptions {
  /**
   * Run once for a burst, with its last event: after `wait` of quiet, or `maxWait` after the burst began.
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
  /** Whether the user did not declare it to Tidewell. The log does not count such a hook, and names it only if it is slow or fails. */
  readonly isInternal?: boolean;
  /** Whether it is an intake's own probe, for which no intake is held. */
  readonly isOfIntake?: boolean;
  /** Whether it is the probe of a store that was discovered. */
  readonly isOfStore?: boolean;
  /** Whether its `timeout` is only a default, for which the stop does not grow. */
  readonly hasDefaultTimeout?: boolean;
  /** Whether other hooks run inside it. The log then names the inner hook. */
  readonly isWrapper?: boolean;
  /** Whether it enforces its own timeout, so that a `TIDEWELL_TIMEOUT` from it counts as a timeout and not as a failure. */
  readonly timesItself?: boolean;
  /** Whether it is slow only while other work is, so that its timeout is never the cause of a bad stop. */
  readonly onlyWaits?: boolean;
  /** Whether no time limit applies to it in a stop. Whoever sets this must see to it that the stop still ends. */
  readonly isUntimed?: boolean;
  readonly run: (instance: unknown, context: HookContext, subject?: unknown) => unknown;
}

export function isWorker({ kind }: Pick<Hook, 'kind'>): boolean {
  return kind === 'background' || kind === 'every' || kind === 'cron';
}

export function isProbe({ kind }: Pick<Hook, 'kind'>): boolean {
  return kind === 'readiness' || kind === 'liveness';
}
