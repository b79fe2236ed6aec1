import type { Server as NetServer } from 'node:net';
import type { Subscriber } from 'rxjs';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Token } from '../../common/tokens.js';
import type { Servers } from '../../extensions/servers/servers.js';
import type { Intake, IntakeOptions } from '../../host/intakes.js';
import type { Lifecycle } from '../../host/lifecycle.js';

/**
 * Connects a Nest package to Tidewell, so that the package's work waits for the start and is drained at shutdown.
 *
 * @example
 * const mailbox: Integration<Mailbox> = {
 *   name: 'nestjs-mailbox',
 *   versions: '2.x',
 *   detect: (app) => app.find<Mailbox>('poll', 'deliver')[0],
 *   connect(app, found) {
 *     const intake = app.intake({ name: 'queue:mailbox', close: () => found.stop() });
 *     app.patch(found, 'deliver', (proceed) => intake.run(() => proceed()));
 *   },
 * };
 */
export interface Integration<Found = unknown> {
  /** The package's name, as used in the snapshot, in warnings and in the `disable` option. */
  readonly name: string;
  /** The package versions that the integration supports. The warning for a failed integration quotes them. */
  readonly versions: string;
  /**
   * Returns one or more of the package's providers, or nothing if the app does not use the package. The modules of the
   * returned providers count as drained.
   */
  detect(app: IntegrationApp): Found | false | undefined;
  /**
   * Returns the names of the intakes that the app's decorators declare, for `tidewell check`. No constructor has run.
   *
   * @internal
   */
  readonly preview?: (app: Pick<IntegrationApp, 'providers'>) => string[];
  /**
   * Sets up the package's intakes and patches, before any hook runs. If this throws, or a patch or intake callback
   * throws later, Tidewell logs a warning and the package runs as in plain NestJS.
   */
  connect(app: IntegrationApp, found: Found): unknown;
}

/** A provider or controller of a Nest app. */
export interface NestProvider {
  readonly token: Token;
  /** The instance. For a request-scoped provider, this is an object of its class whose constructor has not run. */
  readonly instance: object;
}

/** The options of a package's intake. The intake's work does not begin until `onApplicationBootstrap` has run. */
export interface IntegrationIntakeOptions extends IntakeOptions {
  /**
   * Set this if the intake's work is started by other work, as an event listener is. The drain waits for such work, and
   * the intake never delays it.
   */
  handover?: boolean | undefined;
  /**
   * Whether the intake can be paused and resumed without losing work. Default: true, unless the intake closes with the
   * listeners or sets `handover`.
   */
  canBeHeld?: boolean | undefined;
  /**
   * Set this if `close` and `pause` only notify a broker, which may be unreachable. Tidewell then waits for them for at
   * most a second after the intake's last work has ended.
   */
  tellsBroker?: boolean | undefined;
  /**
   * For a queue whose jobs an in-flight request may be awaiting. In the drain, `shut` stops the queue from taking jobs,
   * and `open` lets it take jobs again.
   *
   * @internal
   */
  valve?: { readonly shut: () => unknown; readonly open: () => unknown } | undefined;
  /**
   * Marks the intake as a schedule, which must call `mayTick` before running a tick during the drain.
   *
   * @internal
   */
  isSchedule?: boolean | undefined;
  /**
   * Set this if work that arrives while the intake is held cannot be returned to its source. Such work is then run.
   *
   * @internal
   */
  finishesDelivered?: boolean | undefined;
}

/** A message whose handler may answer with an Observable. */
export interface IntegrationMessage {
  readonly name: string;
  /** The intake that the message came through. Set this, `client` (its connection on a managed server), or both. */
  readonly intake?: Intake;
  readonly client?: object;
  /**
   * Whether the handler's Observable is known to be a stream. Otherwise it counts as one only if it stays open after
   * emitting a value.
   */
  readonly isStream?: boolean;
  /** Tells the client that its stream ends early, or that its message is refused. */
  readonly end: (subscriber: Subscriber<unknown>) => void;
}

/** The API that an integration's `detect` and `connect` receive. */
export interface IntegrationApp {
  readonly lifecycle: Lifecycle;
  readonly servers: Servers;
  readonly providers: readonly NestProvider[];
  /** The transports of the microservices that have been made so far. */
  readonly transports: readonly object[];
  /** Returns the providers that have all of these methods. Method names survive bundling, unlike class names. */
  find<T extends object>(...methods: string[]): T[];
  /**
   * Wraps a method of one object with `around`. `proceed()` calls the original method, and `proceed(args)` calls it
   * with other arguments.
   */
  patch(
    target: unknown,
    method: string,
    around: (proceed: (args?: readonly unknown[]) => unknown, args: unknown[]) => unknown,
  ): void;
  /**
   * Registers a callback that restores the package's normal behaviour if the integration fails, for example by starting
   * a consumer. Patches are removed automatically.
   */
  onFailure(undo: () => unknown): void;
  /** Adds an intake, like `lifecycle.intakes.add`. If the name is already taken, a number is appended. */
  intake(options: IntegrationIntakeOptions): Intake;
  /**
   * Resolves when the intake has no running work. If new work keeps arriving during the drain, the wait for that work
   * ends at the time limit for streams.
   */
  idle(intake: Intake): Promise<void>;
  /**
   * Returns a quicker `intake.run`, for work that is frequent and takes no context, such as an event listener.
   *
   * @internal
   */
  runnerOf(intake: Intake): (name: string, work: () => unknown) => Promise<unknown>;
  /**
   * Whether a fetched job must be returned to its queue, because the queue is held or the drain has shut it.
   *
   * @internal
   */
  turnsJobAway(queue: Intake): boolean;
  /**
   * Whether a tick that repeats every `period` ms may begin in the drain.
   *
   * @internal
   */
  mayTick(schedule: Intake, period: number): boolean;
  /**
   * Lets a cron schedule catch up on a tick that was missed while its lease changed leader. Returns `undefined` if the
   * schedule has no lease.
   *
   * @internal
   */
  claimsOf(intake: Intake, schedule: CronSchedule): TickClaims | undefined;
  /**
   * Whether the options let an outage or a lease hold the intake.
   *
   * @internal
   */
  mayHold(intake: Intake): boolean;
  /**
   * Fails the start. As in plain Nest, the exit code is left to the code that called `listen()`.
   *
   * @internal
   */
  refuseListen(error: Error): void;
  /**
   * Returns the result of a queue's `close`. In a shutdown that waits past its timeouts, stops waiting for that result
   * a second after the last job has ended.
   *
   * @internal
   */
  limitClose(name: string, closing: unknown): unknown;
  /** Calls a message's handler, and tracks it as running work until its promise settles or its Observable ends. */
  handle(message: IntegrationMessage, call: () => unknown): Promise<unknown>;
  /** Calls `listener` with each microservice transport, before the transport listens. */
  onTransport(listener: (transport: object) => void): void;
  /** Ends each connection of a TCP or TLS server in the drain, once the messages that came on it are answered. */
  drainConnections(server: NetServer): void;
  /** Drains a grpc-js server. With `finishesStreams`, streaming calls may run until the drain times out. */
  drainGrpc(server: object, options: { address: string; finishesStreams: boolean }): void;
  /**
   * Declares that a provider is an event bus. While `hasListeners` returns true, the providers that inject the bus stop
   * before the providers that its events may reach.
   */
  addEventBus(bus: object, hasListeners: () => boolean): void;
  /** Makes the drain delay after SIGTERM at least this long. */
  delayDrain(ms: number): void;
  /** Writes a warning to the app's log. */
  warn(message: string): void;
}
