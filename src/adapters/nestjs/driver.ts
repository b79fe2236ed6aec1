import type { Server } from 'node:net';
import type { ModulesContainer } from '@nestjs/core';
import type { CheckedOptions } from '../../app/options.js';
import { processIsTaken, takeProcess, type Ownership } from '../../app/process.js';
import { Runtime } from '../../app/runtime.js';
import { deferred, noop, type Deferred } from '../../common/async.js';
import { TidewellError } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { complete } from '../../common/steps.js';
import { nameOf, type Token } from '../../common/tokens.js';
import { mountHealth } from '../../health/mount.js';
import { manageFastifyBindings } from '../../http/fastify-servers.js';
import type { Component } from '../../lifecycle/graph/component.js';
import { healthRoutes } from '../fastify.js';
import { readGraph, type NestGraph } from './graph.js';
import { CLOSED, signalOf } from './nest-hooks.js';

/** The parts of a Nest application, or of a context with no HTTP server, that are used here. */
export interface NestApp {
  readonly container: { getModules(): ModulesContainer };
  enableShutdownHooks(): unknown;
  unsubscribeFromProcessSignals(): void;
  getHttpAdapter?(): {
    getType(): string;
    getHttpServer(): Server;
    getInstance(): { register(plugin: unknown): unknown };
  };
}

/** Runs Nest's own start and close as steps within Tidewell's. */
export class Driver {
  readonly runtime: Runtime;
  readonly #components: Component[] = [];
  readonly #closeNest: (this: NestApp, signal?: string) => Promise<unknown>;
  readonly #graph: Deferred<NestGraph> = deferred();
  /** The call of Nest's that began the start. It runs after our start hooks. */
  #startNest: Hook | undefined;
  #app: NestApp | undefined;
  #ownership: Ownership | undefined;
  #serving: boolean = false;

  /** `closeNest` is Nest's own `close`, unwrapped. */
  constructor(options: CheckedOptions, closeNest: (this: NestApp, signal?: string) => Promise<unknown>) {
    this.#closeNest = closeNest;
    const graph = {
      components: this.#components,
      findProvider: (token: Token) => this.#findProvider(token),
      afterStartHooks: () => this.#runNestStart(),
    };
    this.runtime = new Runtime(graph, options);
  }

  /** Wraps a call that initialises Nest or makes it listen. Only the first such call is the start. */
  async enter<T>(app: NestApp, method: string, proceed: () => Promise<T>): Promise<T> {
    const { servers, host } = this.runtime;
    const { engine } = host;
    const run = async (): Promise<T> => {
      const result = await proceed();
      const instance = app.getHttpAdapter?.().getInstance();
      if (instance && method === 'listen' && !servers.closing.aborted) manageFastifyBindings(servers, instance);
      return result;
    };
    const first = !this.#app;
    if (first) this.#attach(app);
    this.#serve(app);
    if (!first) return run();

    let result: T | undefined;
    const keepResult = async (): Promise<void> => {
      result = await run();
    };
    this.#startNest = { kind: 'start', name: `NestJS ${method}()`, settings: {}, run: keepResult };
    await engine.start().catch(async (error: unknown) => {
      // Nest's caller expects a failed start to reject. An interrupted one ends the process.
      if (error instanceof TidewellError && error.code === 'TIDEWELL_START_FAILED') this.#handBackAtEnd();
      if (this.#ownership) await new Promise(noop);
      throw error;
    });
    return result as T;
  }

  /** Wraps a call of Nest's `close`, on the application or on the testing module that it came from. */
  async leave(signal: string | undefined, proceed: () => Promise<unknown>): Promise<unknown> {
    const { engine, status } = this.runtime.host;
    // The caller goes on after close(), unless a signal had already begun to end the process.
    if (!status.goingDown) this.#handBackAtEnd();
    await engine.stop(signal ?? CLOSED);
    return this.#app ? undefined : proceed();
  }

  async #runNestStart(): Promise<void> {
    const { runner, engine } = this.runtime.host;
    const result = await complete(runner.run(undefined, this.#startNest as Hook, Infinity));
    if ('error' in result) engine.failStart(result.name, result.error);
  }

  /** A constructor may ask before Nest has made the whole graph. */
  async #findProvider(token: Token): Promise<Component> {
    const { byToken } = await this.#graph.promise;
    const component = byToken.get(token);
    if (component) return component;
    const message = `waitFor() cannot wait for ${nameOf(token)}: no module of this app provides it. Add it to the providers of a module.`;
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', message);
  }

  #serve(app: NestApp): void {
    const { servers, health } = this.runtime;
    const http = app.getHttpAdapter?.();
    if (!http || this.#serving) return;
    this.#serving = true;
    servers.manage(http.getHttpServer());
    if (http.getType() === 'fastify') http.getInstance().register(healthRoutes(health));
    else mountHealth(http.getHttpServer(), health);
    // A testing module may have been initialised before its application was made.
    this.#app = app;
  }

  #attach(app: NestApp): void {
    const { engine, shutdownTasks } = this.runtime.host;
    const modules = app.container.getModules();
    const graph = readGraph(modules);
    for (const component of graph.components) this.#components.push(component);
    this.#graph.resolve(graph);
    this.#app = app;
    const run: Hook['run'] = (_, { reason }) => this.#closeNest.call(this.#app ?? app, signalOf(reason));
    shutdownTasks.addTask({ kind: 'shutdown', name: 'NestJS close()', settings: { order: Infinity }, run });

    const testing = [...modules.values()].some(({ name }) => name === 'RootTestModule');
    if (testing || processIsTaken()) return;
    this.#ownership = takeProcess(this.runtime);
    // Nest's own listeners would run its hooks before the drain, and then kill the process.
    app.unsubscribeFromProcessSignals();
    app.enableShutdownHooks = () => app;
    void engine.report.then(({ exitCode }) => setImmediate(() => void this.#ownership?.exit(exitCode)));
  }

  #handBackAtEnd(): void {
    const ownership = this.#ownership;
    this.#ownership = undefined;
    const { engine } = this.runtime.host;
    void engine.report.then(({ exitCode }) => {
      ownership?.release();
      if (ownership && exitCode !== 0) process.exitCode = exitCode;
    });
  }
}
