import type { ModulesContainer } from '@nestjs/core';
import { createRuntime, type Runtime } from '../../app/runtime.js';
import { attempt, deferred, noop, type Deferred } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { complete } from '../../common/async/steps.js';
import { unrefTimer } from '../../common/async/timers.js';
import { settlesBefore } from '../../common/async/waits.js';
import { hasCode, TidewellError, type Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import type { Token } from '../../common/tokens.js';
import type { Component } from '../../lifecycle/graph/component.js';
import type { Applications } from './applications.js';
import { planCallers } from './callers.js';
import { readGraph, type NestGraph } from './graph.js';
import { Gate } from './intakes/gate.js';
import { NestIntakes } from './intakes/nest-intakes.js';
import { isContext, type NestApp } from './nest-app.js';
import { borrowNestHooks, CLOSED, NestHooks, signalOf } from './nest-hooks.js';
import type { NestOptions } from './options.js';
import { Tenancy } from './tenancy.js';
import { nestSettings, type Circumstances } from './timing.js';
import { takeTrial } from './trial.js';

/** How long a hybrid app's messages wait for its `init()` to be called. Some apps never call it. */
const INIT_GAP: number = 1000;

/** Runs Nest's own start and close as steps within Tidewell's, and answers the calls that ask for them. */
export class Driver {
  readonly runtime: Runtime;
  readonly apps: Applications;
  readonly #modules: ModulesContainer;
  readonly #known: Circumstances;
  readonly #tenancy: Tenancy;
  readonly #leavesProcessAlone: boolean;
  readonly #hooks: NestHooks;
  readonly #intakes: NestIntakes;
  readonly #gate: Gate = new Gate();
  readonly #components: Component[] = [];
  readonly #graph: Deferred<NestGraph> = deferred();

  /** The steps of the start, in order. */
  readonly #startHooksEnded: Deferred<void> = deferred();
  readonly #initAsked: Deferred<Proceed> = deferred();
  readonly #initEnded: Deferred<unknown> = deferred();
  readonly #listening: Deferred<void> = deferred();
  #started: Promise<void> | undefined;

  #initWasAsked: boolean = false;
  /** Whether the start began with `listen()`, and so is not over until one has succeeded. */
  #awaitsListener: boolean = false;
  #listenFailure: Failure | undefined;
  #closeFailure: Failure | undefined;

  constructor(modules: ModulesContainer, given: NestOptions, apps: Applications) {
    const trial = takeTrial();
    const options = { ...given, ...trial?.options };
    const isTest = [...modules.values()].some(({ name }) => name === 'RootTestModule');
    const known: Circumstances = { isTest, listens: false, wasClosed: false, terminusDelay: 0 };
    const graph = {
      components: this.#components,
      findProvider: (token: Token, complaint: string) => this.#findProvider(token, complaint),
      beforeConstruction: () => this.#arrangeHooks(),
      afterStartHooks: () => this.#startNest(),
    };
    const runtime = createRuntime(graph, options, (usual) => nestSettings(usual, options, known));
    this.runtime = runtime;
    this.#modules = modules;
    this.apps = apps;
    this.#known = known;
    this.#leavesProcessAlone = isTest || trial !== undefined;
    this.#tenancy = new Tenancy({ runtime, logsThroughNest: options.logsThroughNest, role: () => this.#role });
    this.#hooks = new NestHooks(runtime);
    this.#intakes = new NestIntakes({ runtime, modules, gate: this.#gate, known });
    trial?.watch(runtime);
  }

  async init(app: NestApp, proceed: Proceed): Promise<unknown> {
    const isFirst = !this.#initWasAsked && !this.apps.isConnected(app);
    const result = await this.#initialise(app, proceed);
    if (isFirst) await this.#until(this.#started as Promise<void>);
    return result;
  }

  async listen(app: NestApp, proceed: Proceed): Promise<unknown> {
    this.#known.listens = true;
    if (this.apps.isConnected(app)) return this.#listenBesideApplication(app, proceed);
    this.#awaitsListener ||= !this.#initWasAsked;
    // A microservice's listen() does not go through its init().
    if (!app.isInitialized)
      await this.#initialise(app, () => (app.serverInstance ? app.registerModules() : app.init()));
    this.#listenFailure = undefined;
    const listening = this.#intakes.listen(app, proceed);
    // The caller may try another port, so this ends nothing.
    listening.catch((error: unknown) => (this.#listenFailure = { error }));
    const result = await this.#until(listening);
    this.#listening.resolve();
    if (this.#awaitsListener) await this.#until(this.#started as Promise<void>);
    return result;
  }

  async close(app: NestApp, signal: string | undefined, proceed: Proceed): Promise<unknown> {
    if (this.apps.isConnected(app)) return proceed();
    const { engine, status } = this.runtime;
    this.#known.wasClosed ||= !status.goingDown;
    this.#tenancy.noteClose();
    await engine.stop(signal ?? CLOSED);
    if (!this.#started) return proceed();
    if (this.#closeFailure) throw this.#closeFailure.error;
    return undefined;
  }

  /** Answers `enableShutdownHooks(signals)`. Nest's own listeners stand in until the start. */
  addSignals(app: NestApp, signals: unknown, proceed: Proceed): unknown {
    this.#tenancy.addSignals(signals);
    return this.#started && !this.#leavesProcessAlone ? app : proceed();
  }

  get #role(): 'script' | 'service' | 'initialised' {
    if (this.#known.listens) return 'service';
    return this.apps.areOnlyContexts ? 'script' : 'initialised';
  }

  /** Runs Nest's `init` after the start hooks. The first call is a step of the start, and any other only waits. */
  async #initialise(app: NestApp, proceed: Proceed): Promise<unknown> {
    this.#begin(app);
    const init = async (): Promise<unknown> => {
      if (!this.apps.isConnected(app)) await this.#intakes.prepare(app);
      return proceed();
    };
    if (this.#initWasAsked || this.apps.isConnected(app)) return this.#until(this.#startHooksEnded.promise).then(init);
    this.#initWasAsked = true;
    patch(app, 'callInitHook', (callHooks) => attempt(callHooks).then(() => this.#gate.open()));
    this.#initAsked.resolve(init);
    return this.#until(this.#initEnded.promise);
  }

  /** The application is not initialised for it, as `main.ts` may have more to configure. The gate holds the messages. */
  async #listenBesideApplication(microservice: NestApp, proceed: Proceed): Promise<unknown> {
    this.#begin(microservice);
    await this.#until(this.#startHooksEnded.promise);
    const result = await this.#until(this.#intakes.listen(microservice, proceed));
    unrefTimer(INIT_GAP, () => this.#initWasAsked || this.#gate.open());
    return result;
  }

  /** Waits for a step. If the start fails first it rejects, and if a signal ends the process it never settles. */
  async #until<T>(step: Promise<T>): Promise<T> {
    const { status } = this.runtime;
    await settlesBefore(step, status.draining);
    if (status.wasReady || !status.goingDown) return step;
    const error: unknown = await this.#started?.catch((thrown: unknown) => thrown);
    if (hasCode(error, 'TIDEWELL_START_FAILED')) this.#tenancy.handBackAtEnd();
    if (this.#tenancy.endsProcess) await new Promise(noop);
    throw error;
  }

  #begin(app: NestApp): void {
    // The others were added as they were made. Here they may come as a proxy, which would count twice.
    if (isContext(app)) this.apps.add(app);
    if (this.#started) return;
    const { engine, status, addShutdownTask } = this.runtime;
    const graph = readGraph(this.#modules);
    for (const component of graph.components) this.#components.push(component);
    this.#graph.resolve(graph);
    if (!this.#leavesProcessAlone) {
      this.#tenancy.take();
      this.apps.unsubscribeFromSignals();
    }
    const run: Hook['run'] = (_, { reason }) => this.#stopNest(signalOf(reason));
    addShutdownTask({
      kind: 'shutdown',
      name: 'NestJS close()',
      settings: { order: Infinity, timeout: Infinity },
      run,
    });
    onAbort(status.draining, () => this.#noteStop());
    this.#started = engine.start();
    this.#started.catch(noop);
  }

  async #arrangeHooks(): Promise<void> {
    const { events } = this.runtime;
    const graph = await this.#graph.promise;
    await this.#tenancy.portsFreed();
    const packages = await this.#intakes.connectPackages();
    const callers = planCallers(graph, packages);
    borrowNestHooks(graph, this.#hooks, callers.early);
    events.on((event) => event.type === 'state' && event.state === 'stopping' && callers.addEdges());
  }

  async #startNest(): Promise<void> {
    const { engine, runner, settings, status } = this.runtime;
    this.#startHooksEnded.resolve();
    // An onModuleInit may itself be waiting for a message or a job.
    unrefTimer(settings.hookTimeout, () => this.#gate.open());
    await engine.waitUntimed(this.#initAsked.promise);
    if (status.goingDown) return;

    const init = await this.#initAsked.promise;
    let value: unknown;
    const run = async (): Promise<void> => {
      value = await this.#hooks.duringInit(await this.#graph.promise, init);
    };
    const result = await complete(
      runner.run(undefined, { kind: 'start', name: 'NestJS init()', settings: {}, run }, Infinity),
    );
    if ('error' in result) return engine.failStart(result.name, result.error);
    this.#gate.open();
    this.#initEnded.resolve(value);
    if (this.#awaitsListener) await engine.waitUntimed(this.#listening.promise);
  }

  #noteStop(): void {
    const { stopReport } = this.runtime;
    // What is being held has reached the service, and the start hooks have run.
    this.#gate.open();
    if (this.#listenFailure && !this.#known.wasClosed) stopReport.addFailure(this.#listenFailure.error);
  }

  async #stopNest(signal: string | undefined): Promise<void> {
    const graph = await this.#graph.promise;
    try {
      await this.apps.close(signal, (closeMain) => this.#hooks.duringClose(graph, closeMain));
    } catch (error) {
      this.#closeFailure = { error };
      if (!this.#hooks.threw(error)) throw error;
    }
  }

  /** A constructor may ask before Nest has made the whole graph. */
  async #findProvider(token: Token, complaint: string): Promise<Component> {
    const { byToken } = await this.#graph.promise;
    const component = byToken.get(token);
    if (component) return component;
    const message = `${complaint}: no module of this app provides it. Add it to the providers of a module.`;
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', message);
  }
}
