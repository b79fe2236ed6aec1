import type { Server } from 'node:net';
import type { ModulesContainer } from '@nestjs/core';
import type { CheckedOptions } from '../../app/options.js';
import { processIsTaken, takeProcess, type Ownership } from '../../app/process.js';
import { Runtime } from '../../app/runtime.js';
import { noop } from '../../common/async.js';
import { TidewellError } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { mountHealth } from '../../health/mount.js';
import { manageFastifyBindings } from '../../http/fastify-servers.js';
import type { Component } from '../../lifecycle/component.js';
import { healthRoutes } from '../fastify.js';
import { componentsOf } from './graph.js';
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
  #app: NestApp | undefined;
  #ownership: Ownership | undefined;
  #serving: boolean = false;

  /** `closeNest` is Nest's own `close`, unwrapped. */
  constructor(options: CheckedOptions, closeNest: (this: NestApp, signal?: string) => Promise<unknown>) {
    this.#closeNest = closeNest;
    this.runtime = new Runtime(this.#components, options);
  }

  /** Wraps a call that initialises Nest or makes it listen. Only the first such call is the start. */
  async enter<T>(app: NestApp, method: string, proceed: () => Promise<T>): Promise<T> {
    const { engine, servers } = this.runtime;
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
    this.runtime.afterStartHooks = async () => {
      const hook: Hook = {
        kind: 'start',
        name: `NestJS ${method}()`,
        settings: {},
        run: async () => void (result = await run()),
      };
      const ended = await engine.runner.run(undefined, hook, Infinity);
      if ('error' in ended) engine.failStart(hook.name, ended.error);
    };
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
    const { engine } = this.runtime;
    // The caller goes on after close(), unless a signal had already begun to end the process.
    if (!engine.status.goingDown) this.#handBackAtEnd();
    await engine.stop(signal ?? CLOSED);
    return this.#app ? undefined : proceed();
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
    const { engine } = this.runtime;
    const modules = app.container.getModules();
    for (const component of componentsOf(modules)) this.#components.push(component);
    this.#app = app;
    const run: Hook['run'] = (_, { reason }) => this.#closeNest.call(this.#app ?? app, signalOf(reason));
    engine.onShutdown({ kind: 'shutdown', name: 'NestJS close()', settings: { order: Infinity }, run });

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
    void this.runtime.engine.report.then(({ exitCode }) => {
      ownership?.release();
      if (ownership && exitCode !== 0) process.exitCode = exitCode;
    });
  }
}
