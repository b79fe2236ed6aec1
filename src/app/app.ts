import type { DependencyContainer } from 'tsyringe';
import { messageOf, TidewellError } from '../common/errors.js';
import type { State, StopReport } from '../common/events.js';
import type { Class, Token } from '../common/tokens.js';
import type { Container } from '../container/container.js';
import type { DynamicModule } from '../decorators/module.js';
import type { OperationReport, Operations } from '../extensions/operations/operations.js';
import type { Scopes } from '../extensions/scopes/scopes.js';
import type { Servers } from '../extensions/servers/servers.js';
import type { Health } from '../health/health.js';
import type { Lifecycle } from '../host/lifecycle.js';
import type { Snapshot } from '../inspect/snapshot.js';
import type { Engine } from '../lifecycle/index.js';
import type { Supervisor } from '../workers/supervisor.js';
import { assemble, type Assembly } from './assemble.js';
import { APP_OPTIONS, type AppOptions } from './options/options.js';
import type { Runtime } from './runtime.js';

/** An app whose wiring has been checked. It can be started once and stopped once. */
export class App {
  /** The app's readiness and liveness probes. */
  readonly health: Health;
  /** The servers that the app drains when it stops. */
  readonly servers: Servers;
  /** The app's workers. */
  readonly supervisor: Supervisor;
  readonly #container: Container;
  readonly #runtime: Runtime;
  readonly #scopes: () => Scopes;
  readonly #engine: Engine;
  readonly #operations: Operations;

  /** @internal */
  constructor({ container, runtime, scopes }: Assembly) {
    const { engine, operations } = runtime;
    this.#container = container;
    this.#scopes = scopes;
    this.#engine = engine;
    this.#operations = operations;
    this.#runtime = runtime;
    this.health = runtime.health;
    this.servers = runtime.servers;
    this.supervisor = runtime.supervisor;
  }

  /** The same `Lifecycle` that the app's providers inject. */
  get lifecycle(): Lifecycle {
    return this.#runtime.lifecycle;
  }

  /** Opens and finds the app's request scopes. */
  get scopes(): Scopes {
    return this.#scopes();
  }

  /** A tsyringe container, for libraries that take one. It resolves whatever `get` does, and then what the `container` option has. */
  get container(): DependencyContainer {
    return this.#container.tsyringe.container;
  }

  /** The app's state, such as `'running'` or `'draining'`. */
  get state(): State {
    return this.lifecycle.state;
  }

  /** Returns a token's instance from any module, exported or not. Call `init()` or `start()` first. A request-scoped instance comes from the current scope. */
  get<T>(token: Token<T>): T {
    return this.#container.get(token) as T;
  }

  /** Constructs every provider, and runs no hook. A failure rolls back, as in `start()`. */
  init(): Promise<void> {
    return this.#engine.init();
  }

  /** Constructs, then runs the start hooks and the ready hooks. On failure it rolls back, then rejects with the first error as `cause`. */
  start(): Promise<void> {
    return this.#engine.start();
  }

  /** Turns readiness to 503 at once, drains, and runs the shutdown hooks. It never rejects, and every caller gets the same report. */
  stop(reason: string = 'stop()'): Promise<StopReport> {
    const { listeners } = this.#runtime;
    return listeners.promiseForHandler(this.#engine.stop(reason));
  }

  /** Stops now: cuts connections, aborts what runs, skips the shutdown hooks and calls the terminate hooks. */
  terminate(): Promise<StopReport> {
    return this.#engine.terminate('terminate()');
  }

  /** Runs the `@OnReload` hooks, dependencies first. It never rejects, and a failure leaves the app running. */
  reload(): Promise<OperationReport> {
    return this.#operations.run('reload');
  }

  /** Turns readiness to 503, waits for running ticks, and runs the `@OnSuspend` hooks, dependents first. It never rejects. */
  suspend(): Promise<OperationReport> {
    return this.#operations.run('suspend');
  }

  /** Runs the `@OnResume` hooks, dependencies first, and turns readiness back. It never rejects. */
  resume(): Promise<OperationReport> {
    return this.#operations.run('resume');
  }

  /** The app at this moment, as plain JSON. */
  inspect(): Snapshot {
    return this.lifecycle.inspect();
  }

  /** Stops the app, and throws if that was not clean. */
  async [Symbol.asyncDispose](): Promise<void> {
    const { ok, errors } = await this.stop('disposed');
    if (ok) return;
    const message = `The app did not stop cleanly: ${errors.map(messageOf).join('; ')}`;
    throw new TidewellError('TIDEWELL_STOP_FAILED', message, { cause: errors[0], errors });
  }
}

/**
 * Checks the wiring and constructs nothing. It throws one error that lists every mistake. The app never touches signals
 * or ends the process; `bootstrap` does.
 *
 * @example await using app = createApp(AppModule);
 */
export function createApp(root: Class | DynamicModule, options?: AppOptions): App {
  return new App(assemble(root, { options, schema: APP_OPTIONS, place: 'createApp()' }));
}
