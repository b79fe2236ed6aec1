import { messageOf, throwProblems, TidewellError, type Problems } from '../common/errors.js';
import { collect, readOptions, type Schema } from '../common/options.js';
import type { Class, Token } from '../common/tokens.js';
import { Container } from '../container/container.js';
import type { Overrides } from '../container/modules.js';
import type { DynamicModule } from '../decorators/module.js';
import type { Health } from '../health/health.js';
import { routesOf } from '../health/paths.js';
import type { Servers } from '../http/servers.js';
import { takeSnapshot, type Snapshot } from '../inspect/snapshot.js';
import type { State, StopReport } from '../lifecycle/events.js';
import type { Lifecycle } from '../lifecycle/lifecycle.js';
import type { OperationReport } from '../lifecycle/operations.js';
import type { Supervisor } from '../workers/supervisor.js';
import { APP_OPTIONS, type AppOptions, type CheckedOptions } from './options.js';
import { BUILT_INS, Runtime } from './runtime.js';

/** A checked graph of providers, and its one run from start to stop. */
export class App {
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  /** @internal */
  readonly runtime: Runtime;
  readonly #container: Container;

  /** @internal */
  constructor(root: unknown, given: unknown, schema: Schema, place: string, overrides?: Overrides) {
    const problems: Problems = [];
    const options: CheckedOptions = readOptions(given, schema, place, problems);
    collect(problems, () => routesOf(options.health?.paths));
    const builtIns = new Map<Token, unknown>(BUILT_INS.map((token) => [token, undefined]));
    this.#container = new Container(root, builtIns, overrides, problems);
    throwProblems(problems);
    this.runtime = new Runtime(this.#container.instances, options);
    this.runtime.builtIns().forEach((value, token) => builtIns.set(token, value));
    ({
      lifecycle: this.lifecycle,
      health: this.health,
      servers: this.servers,
      supervisor: this.supervisor,
    } = this.runtime);
  }

  get state(): State {
    return this.lifecycle.state;
  }

  /** The instance behind a token, from any module, exported or not. It exists once `init()` or `start()` has made it. */
  get<T>(token: Token<T>): T {
    return this.#container.get(token) as T;
  }

  /** Constructs every provider, and runs no hook. A failure rolls back, as in `start()`. */
  init(): Promise<void> {
    return this.runtime.engine.init();
  }

  /** Constructs, then runs the start hooks and the ready hooks. On failure it rolls back, then rejects with the first error as `cause`. */
  start(): Promise<void> {
    return this.runtime.engine.start();
  }

  /** Turns readiness to 503 at once, drains, and runs the shutdown hooks. It never rejects, and every caller gets the same report. */
  stop(reason: string = 'stop()'): Promise<StopReport> {
    return this.runtime.engine.stop(reason);
  }

  /** Stops now: cuts connections, aborts what runs, skips the shutdown hooks and calls the terminate hooks. */
  terminate(): Promise<StopReport> {
    return this.runtime.engine.terminate('terminate()');
  }

  /** Runs the `@OnReload` hooks, dependencies first. It never rejects, and a failure leaves the app running. */
  reload(): Promise<OperationReport> {
    return this.lifecycle.reload();
  }

  /** Turns readiness to 503 and runs the `@OnSuspend` hooks, dependents first. It never rejects. */
  suspend(): Promise<OperationReport> {
    return this.lifecycle.suspend();
  }

  /** Runs the `@OnResume` hooks, dependencies first, and turns readiness back. It never rejects. */
  resume(): Promise<OperationReport> {
    return this.lifecycle.resume();
  }

  /** The app at this moment, as plain JSON. */
  inspect(): Snapshot {
    return takeSnapshot(this.runtime);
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
  return new App(root, options, APP_OPTIONS, 'createApp()');
}
