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

/** The parts of a Nest application, or of a context with no HTTP server, that are used here. */
export interface NestApp {
  readonly container: { getModules(): ModulesContainer };
  close(signal?: string): Promise<void>;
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
  #app: NestApp | undefined;
  #ownership: Ownership | undefined;

  constructor(options: CheckedOptions) {
    this.runtime = new Runtime(this.#components, options);
  }

  /** Wraps a call of Nest's `init` or `listen`. Only the first of them is the start. */
  async enter<T>(app: NestApp, method: string, proceed: () => Promise<T>): Promise<T> {
    const { engine, servers } = this.runtime;
    const run = async (): Promise<T> => {
      const result = await proceed();
      const instance = app.getHttpAdapter?.().getInstance();
      if (instance && method === 'listen' && !servers.closing.aborted) manageFastifyBindings(servers, instance);
      return result;
    };
    if (this.#app) return run();
    this.#attach(app);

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

  /** Nest calls this if it is closed without having been initialised, as a compiled testing module may be. */
  async onModuleDestroy(): Promise<void> {
    if (!this.#app) await this.runtime.engine.stop('app.close()');
  }

  #attach(app: NestApp): void {
    const { engine, servers, health } = this.runtime;
    const modules = app.container.getModules();
    for (const component of componentsOf(modules)) this.#components.push(component);
    this.#app = app;

    const http = app.getHttpAdapter?.();
    if (http) servers.manage(http.getHttpServer());
    if (http?.getType() === 'fastify') http.getInstance().register(healthRoutes(health));
    else if (http) mountHealth(http.getHttpServer(), health);

    const close = app.close.bind(app);
    engine.onShutdown({
      kind: 'shutdown',
      name: 'NestJS close()',
      settings: { order: Infinity },
      run: (_, { reason }) => close(reason),
    });
    app.close = async (signal) => {
      // The caller goes on after close(), unless a signal had already begun to end the process.
      if (!engine.status.goingDown) this.#handBackAtEnd();
      await engine.stop(signal ?? 'app.close()');
    };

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
