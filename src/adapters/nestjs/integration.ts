import type { Server as NetServer } from 'node:net';
import type { Subscriber } from 'rxjs';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Token } from '../../common/tokens.js';
import type { Servers } from '../../extensions/servers/servers.js';
import type { Intake, IntakeOptions } from '../../host/intakes.js';
import type { Lifecycle } from '../../host/lifecycle.js';

/**
 * Makes the work of one package part of the start and the drain.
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
  /** The package's name, as the snapshot, a warning and `disable` have it. */
  readonly name: string;
  /** The versions that it was written for. A warning names them if the package is not as expected. */
  readonly versions: string;
  /** Gives a provider of the package, or several, or nothing if the app does not use it. Their modules count as drained. */
  detect(app: IntegrationApp): Found | false | undefined;
  /**
   * Names the intakes that the app's decorators ask for, for `tidewell check`. No constructor has run.
   *
   * @internal
   */
  readonly preview?: (app: Pick<IntegrationApp, 'providers'>) => string[];
  /** Comes before any hook. If it throws, or a patch or a step of an intake does so later, the package is left to itself. */
  connect(app: IntegrationApp, found: Found): unknown;
}

/** A provider or controller of a Nest app. */
export interface NestProvider {
  readonly token: Token;
  /** For one that is request-scoped, an object of its class whose constructor has not run. */
  readonly instance: object;
}

/** An intake of a package. Its work waits for `onApplicationBootstrap`. */
export interface IntegrationIntakeOptions extends IntakeOptions {
  /** Says that its work is handed over by other work, as an event is. It is then waited for, and never held back. */
  handover?: boolean | undefined;
  /** Whether it can be closed and opened again without loss. By default it can, unless it closes with the listeners. */
  canBeHeld?: boolean | undefined;
  /** Says that `close` and `pause` only tell a broker, which may be gone. They then get a second after the last work. */
  tellsBroker?: boolean | undefined;
  /**
   * For a queue that a request may be waiting for: stops it from taking jobs in the drain, and has it take them again.
   *
   * @internal
   */
  valve?: { readonly shut: () => unknown; readonly open: () => unknown } | undefined;
  /**
   * Says that it asks `mayTick` before a tick in the drain.
   *
   * @internal
   */
  isSchedule?: boolean | undefined;
  /**
   * Says that work which it delivers during a hold cannot be given back, and so is run.
   *
   * @internal
   */
  finishesDelivered?: boolean | undefined;
}

/** A message whose handler may answer with an Observable. */
export interface IntegrationMessage {
  readonly name: string;
  /** The intake that it came through, the connection of a managed server that it came on, or both. */
  readonly intake?: Intake;
  readonly client?: object;
  /** Whether an Observable is known to be a stream. Otherwise it shows that by going on after a value. */
  readonly isStream?: boolean;
  /** Tells the client that its stream ends early, or that its message is refused. */
  readonly end: (subscriber: Subscriber<unknown>) => void;
}

/** What an integration is given. */
export interface IntegrationApp {
  readonly lifecycle: Lifecycle;
  readonly servers: Servers;
  readonly providers: readonly NestProvider[];
  /** The transports of the microservices that have been made so far. */
  readonly transports: readonly object[];
  /** The providers that have all of these methods. Unlike a class's name, those survive a bundler. */
  find<T extends object>(...methods: string[]): T[];
  /** Puts `around` in front of a method of one object. `proceed` calls the method, with other arguments if it is given any. */
  patch(
    target: unknown,
    method: string,
    around: (proceed: (args?: readonly unknown[]) => unknown, args: unknown[]) => unknown,
  ): void;
  /** Adds what gives the package back to itself, besides the removal of the patches, if the integration fails. */
  onFailure(undo: () => unknown): void;
  /** As `lifecycle.intakes.add`, but a name that is taken is numbered. */
  intake(options: IntegrationIntakeOptions): Intake;
  /** Resolves when an intake has no work. If more keeps coming in a drain, it waits only as long as for a stream. */
  idle(intake: Intake): Promise<void>;
  /**
   * Returns a quicker `intake.run`, for work that is frequent and takes no context, such as an event listener.
   *
   * @internal
   */
  runnerOf(intake: Intake): (name: string, work: () => unknown) => Promise<unknown>;
  /**
   * Whether a job that a queue has fetched must go back, because the queue is held or the drain has shut it.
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
   * Has a cron schedule catch up on a tick that it missed while its lease changed hands.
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
   * Gives the result of a queue's `close`. In a stop that has no time limit, it gives up a second after the last job.
   *
   * @internal
   */
  limitClose(name: string, closing: unknown): unknown;
  /** Calls a message's handler, as work that lasts until its promise or Observable has ended. */
  handle(message: IntegrationMessage, call: () => unknown): Promise<unknown>;
  /** Tells of each transport, before it listens. */
  onTransport(listener: (transport: object) => void): void;
  /** Ends each connection of a TCP or TLS server in the drain, once the messages that came on it are answered. */
  drainConnections(server: NetServer): void;
  /** Drains a server of grpc-js. With `finishesStreams`, streams get the whole drain. */
  drainGrpc(server: object, options: { address: string; finishesStreams: boolean }): void;
  /** Says that a provider can call any other while `hasListeners` holds, so that its users stop before them. */
  addEventBus(bus: object, hasListeners: () => boolean): void;
  /** Makes the drain delay after SIGTERM at least this long. */
  delayDrain(ms: number): void;
  /** Writes a warning to the app's log. */
  warn(message: string): void;
}
