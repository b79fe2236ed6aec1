import type { DependencyContainer } from 'tsyringe';
import type { Problems, TidewellError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { takeDurationWarnings } from '../../common/options/bare-durations.js';
import {
  arrayOf,
  badOption,
  callable,
  catchableSignal,
  check,
  duration,
  flag,
  hasMethods,
  location,
  nested,
  oneOf,
  port,
  readOptions,
  typed,
  whole,
  type Checked,
  type Schema,
} from '../../common/options/checks.js';
import type { Duration } from '../../common/options/duration.js';
import { INTAKES_OPTIONS, type IntakesOptions } from '../../common/options/intake-rules.js';
import { isContainer } from '../../container/tsyringe/internals.js';
import { GRACE_VARIABLE, graceFromEnvironment } from '../../extensions/process/platforms.js';
import { WATCHDOG_OPTIONS, type WatchdogOptions } from '../../extensions/process/watchdog/watchdog.js';
import { pathList, type HealthPaths } from '../../health/paths.js';
import { warningsAbout } from './time-limits.js';

/** Where the health routes are answered, and what they show. */
export interface HealthOptions {
  /** Opens a probe server that is up from before the first constructor until after the last hook. */
  port?: number | string | undefined;
  /** The address that the probe server listens on. Default: every interface. */
  host?: string | undefined;
  /** Moves or removes routes, as in `{ readiness: '/ready', startup: [] }`. */
  paths?: HealthPaths | undefined;
  /** Puts the messages of failing probes in the body. Default: false. */
  exposeErrors?: boolean | undefined;
  /** Probes the databases and Redis clients that providers hold, and the consumers. With `'critical'`, a store that is down gives 503. */
  discover?: boolean | 'critical' | undefined;
  /** Serves the snapshot as `/statusz`, on the probe port alone. Default: false. */
  status?: boolean | undefined;
}

/** The options of every app. A duration or a port may come straight from an environment variable. */
export interface AppOptions {
  /** The time between the platform's stop signal and SIGKILL. The stop's unset time limits are derived from this. Default: `TIDEWELL_GRACE_SECONDS`. */
  gracePeriod?: Duration | undefined;
  /** The timeout of the whole start. Default: 2 min (in NestJS, 30 min), or more if the hooks' own timeouts need it. */
  startTimeout?: Duration | undefined;
  /** How long to go on serving after readiness turns 503. Default: 5 s on Kubernetes if something listens, else 0. */
  drainDelay?: Duration | undefined;
  /** How long requests and tracked work get to finish. Default: `shutdownTimeout`, less the drain delay and a reserve for the shutdown hooks. */
  drainTimeout?: Duration | undefined;
  /** How long a stop waits for outgoing calls that nobody awaits, under `bootstrap` and in NestJS. 0 turns that off. Default: 5 s. */
  settleTimeout?: Duration | undefined;
  /** When the drain ends a stream: after `idle` (3 s) of silence, or at `limit` (half of the drain). */
  streams?: { idle?: Duration | undefined; limit?: Duration | undefined } | undefined;
  /** The timeout of each hook that runs after the start and sets none itself. Default: 10 s. */
  hookTimeout?: Duration | undefined;
  /** The timeout of the whole stop, including the drain delay. Default: just under `gracePeriod`, or 25 s without one. Either default grows to fit the other timeouts that you set. */
  shutdownTimeout?: Duration | undefined;
  /** How long a hook may run before a warning names the hook and the providers that wait for it. Default: 5 s. */
  slowHookAfter?: Duration | undefined;
  /** How many providers run hooks at once. 1 gives a serial, repeatable order. Default: no limit. */
  concurrency?: number | undefined;
  /** A logger in pino's shape, or `false` for no log. Default: stderr, with readable lines on a terminal and JSON lines elsewhere. */
  logger?: Logger | false | undefined;
  /** The probe port, the paths of the health routes, and the discovery of databases to probe. */
  health?: HealthOptions | undefined;
  /** Watches the event loop from another thread, and names what blocks it. Default: off. */
  watchdog?: WatchdogOptions | undefined;
  /** Returns true for an expected error of a stop hook, such as "already closed". The hook then counts as successful. */
  ignoreError?: ((error: unknown) => boolean) | undefined;
  /** Which consumers and schedules take work in this process, and when they are paused. */
  intakes?: IntakesOptions | undefined;
  /** `false` starts the app without its workers, as in a test. Its consumers and servers still open. */
  workers?: boolean | undefined;
  /** A tsyringe container. Every module can inject its registrations, but a module's own providers win. Tidewell never writes to the container. */
  container?: DependencyContainer | undefined;
}

/** The options of an app that also takes the process's signals and its exit. */
export interface BootstrapOptions extends AppOptions {
  /** The signals that stop the app. Default: SIGTERM, SIGINT and SIGHUP, SIGBREAK on Windows, and SIGUSR2 if nothing else listens for it. */
  signals?: readonly NodeJS.Signals[] | undefined;
  /** How many stop signals force the process to exit at once. 0 means never. Default: 2. */
  forceExitOnSignalCount?: number | undefined;
  /** `false` leaves uncaught exceptions and unhandled rejections to Node. Default: shut down in order and exit 1, except on a rejection that the app listens for. */
  onCrash?: 'shutdown' | false | undefined;
  /** The file that gets the reason for a failed start or an unclean stop. Default: `/dev/termination-log`, on Kubernetes. */
  terminationLog?: string | false | undefined;
}

function isLogger(value: unknown): boolean {
  return value === false || hasMethods(value, ['info', 'warn', 'error']);
}

export const APP_OPTIONS = {
  gracePeriod: duration,
  startTimeout: duration,
  drainDelay: duration,
  drainTimeout: duration,
  settleTimeout: duration,
  streams: nested({ idle: duration, limit: duration }),
  hookTimeout: duration,
  shutdownTimeout: duration,
  slowHookAfter: duration,
  concurrency: whole(1),
  logger: check<Logger | false>('false, or a logger with info, warn and error methods', isLogger),
  health: nested({
    port,
    host: location,
    paths: nested({ liveness: pathList, readiness: pathList, startup: pathList }),
    exposeErrors: flag,
    status: flag,
    discover: oneOf<boolean | 'critical'>(true, false, 'critical'),
  }),
  watchdog: nested(WATCHDOG_OPTIONS),
  ignoreError: callable,
  intakes: nested(INTAKES_OPTIONS),
  workers: flag,
  container: check<DependencyContainer>('a container of tsyringe 4.8 or later', isContainer),
} satisfies Schema;

export const BOOTSTRAP_OPTIONS = {
  ...APP_OPTIONS,
  signals: arrayOf(catchableSignal),
  forceExitOnSignalCount: whole(0),
  onCrash: oneOf<'shutdown' | false>('shutdown', false),
  terminationLog: typed(
    check<string | false>('the path of a file, or false', (value) => value === false || typeof value === 'string'),
  ),
} satisfies Schema;

export type CheckedOptions = Checked<typeof BOOTSTRAP_OPTIONS> & {
  /** Warnings about the options. They are logged when the start begins. */
  readonly warnings?: readonly string[];
  /** An invalid `TIDEWELL_GRACE_SECONDS`. It is thrown only at the start, because a `gracePeriod` that becomes known later overrides the variable. */
  readonly startError?: TidewellError | undefined;
  /** Whether `gracePeriod` came from `TIDEWELL_GRACE_SECONDS`. */
  readonly isGraceFromEnvironment?: boolean;
  /** Whether the app runs in a test. A test app ignores the platform, and has no real clients. */
  readonly isTest?: boolean;
  /** Whether `runScript` made the app. */
  readonly isScript?: boolean;
};

export function readAppOptions(given: unknown, schema: Schema, place: string, problems?: Problems): CheckedOptions {
  const options: CheckedOptions = readOptions(given, schema, place, problems);
  const lacksPort = options.health?.status && options.health.port === undefined;
  const ofStatus = lacksPort
    ? ['health.status is set, but /statusz is served only on the probe port. Set health.port too']
    : [];
  const ofDurations = takeDurationWarnings().map((warning) => warning.replace(` of ${place}`, ''));
  return { ...options, warnings: [...ofDurations, ...warningsAbout(options, given), ...ofStatus] };
}

/** Fills in `gracePeriod` from the environment, unless the app has set it. */
export function withGraceFromEnvironment(options: CheckedOptions): CheckedOptions {
  const gracePeriod = options.gracePeriod === undefined ? graceFromEnvironment() : undefined;
  const isUsable = gracePeriod !== undefined && !Number.isNaN(gracePeriod);
  if (isUsable) return { ...options, gracePeriod, isGraceFromEnvironment: true, startError: undefined };
  const startError =
    gracePeriod === undefined
      ? undefined
      : badOption(`The variable ${GRACE_VARIABLE}`, process.env[GRACE_VARIABLE], 'a number of seconds, such as 30');
  return { ...options, isGraceFromEnvironment: false, startError };
}
