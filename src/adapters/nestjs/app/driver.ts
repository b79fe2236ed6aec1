import { createRuntime, type Graph, type Runtime } from '../../../app/runtime.js';
import { deferred, noop, type Deferred } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { unrefTimer } from '../../../common/async/timers.js';
import { settlesBefore, settlesWithin } from '../../../common/async/waits.js';
import { throwProblems, type Failure, type TidewellError } from '../../../common/errors.js';
import { LIMITS } from '../../../common/limits.js';
import { formatMs } from '../../../common/options/duration.js';
import type { Proceed } from '../../../common/patch/patch.js';
import { warnOfCrashListener } from '../../../extensions/process/crashes.js';
import { isReserved, refuseIfReserved } from '../../../extensions/process/members.js';
import { watchStrayServers } from '../../../extensions/process/stray-servers.js';
import { Work, WorkGroup, type Component, type ExtraStep } from '../../../lifecycle/index.js';
import { Integrations, type IntegrationOptions } from '../connect/integrations.js';
import { AppGraph } from '../graph/app-graph.js';
import { lookAlikesIn } from '../graph/look-alikes.js';
import type { NestCall } from '../graph/nest-calls.js';
import { CLOSED } from '../graph/nest-hooks.js';
import {
  forcesConnectionsClosed,
  isContext,
  isInitialised,
  registerModules,
  transportOf,
  type Creation,
  type NestApp,
} from '../internals.js';
import { readNestOptions, type EarlyOptions, type NestOptions } from '../options.js';
import { Applications } from './applications.js';
import { warnOfOwnDelay, warnOfUnknownPackages } from './differences.js';
import { Progress } from './driver-state.js';
import { Factories } from './factories.js';
import { firstFacts, timingOf, type AppFacts } from './facts.js';
import { HttpServers } from './http-servers.js';
import { NestProcess, type Role } from './nest-process.js';
import { NestSteps } from './nest-steps.js';
import { Patience } from './patience.js';
import { takeProfileRun, type ProfileRun } from './profile-run.js';
import { watchForStuckHooks } from './stuck-start.js';

const TERMINUS_CHECKS: string =
  "Tidewell's /readyz does not run the checks of @nestjs/terminus. To add them, put @ReadinessProbe on the method that calls check()";

/** Handles the intercepted calls that create, start and close a Nest app, and runs Nest's steps inside Tidewell's. */
export class Driver {
  readonly runtime: Runtime;
  readonly apps: Applications = new Applications();
  readonly #progress: Progress = new Progress();
  readonly #facts: AppFacts;
  readonly #modules: Creation['modules'];
  readonly #profileRun: ProfileRun | undefined = takeProfileRun();
  readonly #patience: Patience;
  readonly #process: NestProcess;
  readonly #factories: Factories;
  readonly #graph: AppGraph;
  readonly #steps: NestSteps;
  readonly #integrations: Integrations;
  readonly #http: HttpServers;
  readonly #startHooksEnded: Deferred<void> = deferred();
  /** The calls of Nest's `init` that are under way. */
  readonly #inits: Map<NestApp, Promise<void>> = new Map();
  /** A hybrid app's transports that are connecting. */
  readonly #connecting: WorkGroup = new WorkGroup();
  /** The apps on which `init()` or `listen()` was called again after the shutdown. */
  readonly #reopened: WeakSet<NestApp> = new WeakSet();
  #options: IntegrationOptions = {};
  #started: Promise<void> | undefined;
  #initBegan: number = Infinity;
  /** Whether `listen()` began the start. If so, the start is not complete until a `listen()` call succeeds. */
  #awaitsListener: boolean = false;
  #listenFailure: Failure | undefined;

  /** `early` has the options that are needed before Nest has made the module's provider. */
  constructor(creation: Creation, early: EarlyOptions) {
    const { modules } = creation;
    const facts = firstFacts(creation);
    const options = { ...readNestOptions(early), ...this.#profileRun?.options };
    const components: Component[] = [];
    const container: Graph = {
      components,
      findProvider: (token, complaint) => this.#graph.findProvider(token, complaint),
      // A script or test often runs next to the real service, which already uses the probe port.
      needsProbePort: () => !facts.isTest && this.#role !== 'script',
      instanceOf: (component) => {
        const { objects, functions } = this.#graph.read();
        return objects.get(component)?.[0] ?? functions.get(component);
      },
      otherChecks: () => (this.#integrations.names.includes('@nestjs/terminus') ? TERMINUS_CHECKS : undefined),
      inspect: () => ({ integrations: this.#integrations.names }),
      timing: timingOf(facts),
      extension: {
        name: 'NestJS',
        beforeConstruction: () => this.#connectPackages(),
        beforeStartHooks: () => this.#graph.stepsOfStart(),
        afterStartHooks: () => this.#awaitNest(),
        stopBegins: () => this.#noteStop(),
        beforeShutdownHooks: () => this.#planStop(),
      },
    };
    const runtime = createRuntime(container, { ...options, isTest: facts.isTest });
    const { status } = runtime;
    this.runtime = runtime;
    this.#facts = facts;
    this.#modules = modules;
    const patience = new Patience(runtime, facts);
    runtime.extensions.add(patience);
    this.#patience = patience;
    this.#process = new NestProcess({ runtime, facts, patience, role: () => this.#role });
    this.#factories = new Factories(runtime, creation);
    this.#graph = new AppGraph({
      ...runtime,
      modules,
      components,
      timing: { isUntimed: (call) => this.#isUntimed(call), ended: () => patience.stepEnded() },
    });
    this.#steps = new NestSteps({ ...runtime, apps: this.apps, graph: this.#graph, patience });
    this.#integrations = new Integrations({ runtime, modules, facts, patience });
    this.#http = new HttpServers({ ...runtime, integrations: this.#integrations });
    if (!facts.isTest) status.startBegan = creation.began;
    onAbort(status.over, () => this.#noteEnd());
    if (this.#ownsProcess) {
      this.#process.take(options);
      // Watch only servers that serve this app. Any other server belongs to a package, which closes it in its own
      // hooks.
      watchStrayServers(runtime, (server) => this.#http.answersOn(server));
    }
    this.#profileRun?.watch(runtime);
  }

  /** Applies the module's options. Called as soon as Nest has resolved them. */
  configure(given: NestOptions): void {
    const { configure, status, probePort } = this.runtime;
    const options = { ...given, ...this.#profileRun?.options };
    configure(options);
    this.#options = options;
    if (status.goingDown) return;
    this.#factories.resetTimers();
    if (!this.#ownsProcess) return;
    this.#process.take(options);
    // A failure is ignored here, because the start tries the port again and reports the error then.
    this.#process
      .portsFreed()
      .then(() => probePort.listen())
      .catch(noop);
  }

  async create(makeAll: Proceed): Promise<void> {
    const { status, events, addShutdownTask } = this.runtime;
    await this.#factories.during(makeAll);
    // A Tidewell decorator used in place of Nest's decorator of the same name may be why construction failed.
    for (const warning of lookAlikesIn(this.#modules)) events.warn(warning);
    if (status.goingDown) {
      const error = await this.#interruption();
      // Rethrow the original error, as plain Nest would.
      throw 'cause' in error ? error.cause : error;
    }
    this.#progress.move('made');
    addShutdownTask(this.#steps.closeTask());
  }

  async init(given: NestApp, proceed: Proceed): Promise<unknown> {
    const app = this.apps.add(given);
    if (this.#isPlainNest) return this.#reopen(app, proceed);
    await this.#initialise(app, proceed);
    return given;
  }

  async listen(given: NestApp, proceed: Proceed): Promise<unknown> {
    const app = this.apps.add(given);
    if (this.#isPlainNest) return this.#reopen(app, proceed);
    if (this.runtime.status.goingDown) throw await this.#interruption();
    this.#noteListening();
    if (this.apps.isConnected(app)) return this.#listenBesideApplication(app, proceed);
    this.#awaitsListener ||= !this.#progress.hasReached('initialising');
    // A microservice's listen() does not go through its init().
    if (!isInitialised(app)) await (transportOf(app) ? this.#initialise(app, () => registerModules(app)) : app.init());
    this.#listenFailure = undefined;
    const listening = this.#listen(app, proceed);
    let hasListened = false;
    listening.then(
      () => (hasListened = true),
      // The caller may retry on another port, so a failed listen() does not stop the app.
      (error: unknown) => (this.#listenFailure = { error }),
    );
    try {
      await this.#until(listening);
      await this.#finishStart();
    } catch (error) {
      // listen() must not reject just because the app called close() from the listen callback.
      if (!hasListened || !this.#facts.wasClosed || this.runtime.status.failure) throw error;
    }
    return listening;
  }

  /**
   * Handles `app.close()`. This method must not `await` the stop. The async stack would then suggest that the caller
   * awaits the stop, and the drain would not wait for the caller's work.
   */
  close(given: NestApp, signal: string | undefined, proceed: Proceed): unknown {
    const { engine, status, listeners } = this.runtime;
    const app = this.apps.add(given);
    const listensAgain = this.#isPlainNest && app.getHttpAdapter?.().getHttpServer().listening;
    if (this.apps.isConnected(app) || this.#reopened.has(app) || listensAgain) return proceed();
    this.#facts.wasClosed ||= !status.goingDown;
    this.#process.noteClose();
    if (status.ended) return Promise.resolve();
    return listeners.promiseForHandler(engine.stop(signal ?? CLOSED)).then(() => {
      if (this.#steps.closeFailure) throw this.#steps.closeFailure.error;
    });
  }

  /**
   * Handles `enableShutdownHooks(signals)`. Returns true if Tidewell handles the signals, so Nest's method must not
   * run.
   */
  addSignals(signals: unknown): boolean {
    this.#facts.hasShutdownHooks = true;
    this.#process.addSignals(signals);
    this.#patience.tell();
    return this.#process.endsProcess;
  }

  get #wantsProcess(): boolean {
    return !this.#facts.isTest && !this.#profileRun;
  }

  get #ownsProcess(): boolean {
    return this.#wantsProcess && !isReserved();
  }

  get #isPlainNest(): boolean {
    const { failure, wasReady } = this.runtime.status;
    // After a failed start, a retry through plain Nest would serve requests from providers that are already closed.
    const hasFailedToStart = failure !== undefined && !wasReady;
    return this.#progress.state === 'closed' && !this.#process.endsProcess && !hasFailedToStart;
  }

  get #role(): Role {
    if (this.#facts.listens) return 'service';
    // During `create`, assume that an HTTP app is a service. A signal at that stage most likely hits a service, because
    // a script spends most of its time after `create`.
    if (!this.#progress.hasReached('created') && this.#facts.hasHttp) return 'initialised';
    if (!this.#started) return 'created';
    return this.apps.all.every(isContext) ? 'script' : 'initialised';
  }

  #noteListening(): void {
    const { listens, isTest } = this.#facts;
    this.#facts.listens = true;
    if (listens || isTest) return;
    // After the start hooks, the integrations have detected which modules belong to packages.
    void this.#startHooksEnded.promise.then(() =>
      warnOfOwnDelay(this.runtime, this.#graph.read(), this.#integrations.foundModules),
    );
  }

  #reopen(app: NestApp, proceed: Proceed): unknown {
    this.#reopened.add(app);
    return proceed();
  }

  /** Runs Nest's `init` after the start hooks. A second call for the same app joins the first. */
  async #initialise(app: NestApp, proceed: Proceed): Promise<void> {
    if (this.runtime.status.goingDown) throw await this.#interruption();
    if (isInitialised(app)) return;
    const init = this.#inits.get(app) ?? this.#runInit(app, proceed).finally(() => this.#inits.delete(app));
    this.#inits.set(app, init);
    await init;
  }

  async #runInit(app: NestApp, proceed: Proceed): Promise<void> {
    const isConnected = this.apps.isConnected(app);
    const isFirst = !isConnected && !this.#progress.hasReached('initialising');
    const init = (): unknown => {
      this.#http.prepare(app);
      this.#facts.forcesClose ||= forcesConnectionsClosed(app);
      return proceed();
    };
    await this.#begin(isConnected ? 'transport' : 'init');
    if (!isFirst) return void (await init());

    const cancelEarlyOpen = unrefTimer(this.runtime.settings.hookTimeout, () => this.#letWorkIn());
    this.#initBegan = performance.now();
    await this.#until(this.#steps.init(app, init).finally(cancelEarlyOpen));
    if (this.runtime.status.goingDown) throw await this.#interruption();
    this.#progress.move(this.#awaitsListener ? 'bind' : 'initEnds');
    if (!this.#awaitsListener) await this.#until(this.#started);
  }

  /** Lets the start continue after the first successful `listen()`, and resolves when the start is complete. */
  async #finishStart(): Promise<void> {
    if (this.#progress.state !== 'binding') return;
    this.#progress.move('listens');
    await this.#until(this.#started);
  }

  /**
   * Starts a hybrid app's microservice without initialising the main application, because `main.ts` may have more to
   * configure. The microservice's messages wait until the intakes open.
   */
  #listenBesideApplication(microservice: NestApp, proceed: Proceed): Promise<unknown> {
    return new Work('a transport').join(this.#connecting).during(async () => {
      await this.#begin('transport');
      return this.#until(this.#listen(microservice, proceed));
    });
  }

  async #listen(app: NestApp, proceed: Proceed): Promise<unknown> {
    const transport = transportOf(app);
    if (transport) await this.#integrations.addTransport(transport);
    const result = await proceed();
    this.#http.listening(app);
    return result;
  }

  /**
   * Opens the packages' intakes early when Nest's init is slow, in case an init method is waiting for a message or job.
   */
  #letWorkIn(): void {
    const { status, settings, events } = this.runtime;
    if (status.goingDown || !this.#integrations.intakes.letIn()) return;
    events.warn(
      `Nest's hooks are still running after ${formatMs(settings.hookTimeout)}, so jobs, ticks and messages begin now, ` +
        'in case a hook is waiting for them. To delay them for longer, raise hookTimeout',
    );
  }

  /**
   * Logs a hint if an init method failed while the intakes were still closed. The method may have timed out waiting for
   * a job before `#letWorkIn` could open them.
   */
  #warnOfWaitingWork(): void {
    const { status, events } = this.runtime;
    const hasInitFailed = this.#progress.state === 'initialising' && status.failure !== undefined;
    const mayHaveWaited = performance.now() - this.#initBegan >= LIMITS.waitingInit;
    if (!hasInitFailed || !mayHaveWaited || !this.#integrations.intakes.areWaiting) return;
    events.warn(
      'Jobs, ticks and messages had not begun, as they wait for onApplicationBootstrap. ' +
        'If the method that failed was waiting for one, rename it and mark it @OnReady',
    );
  }

  /** Begins the start if it has not begun yet, and waits for the start hooks. */
  async #begin(event: 'init' | 'transport'): Promise<void> {
    if (!this.#started) {
      if (this.#wantsProcess) refuseIfReserved();
      throwProblems(this.#graph.read().problems);
      if (this.#ownsProcess) warnOfCrashListener(this.runtime);
    }
    this.#progress.move(event);
    this.#started ??= this.#start();
    await this.#until(this.#startHooksEnded.promise);
  }

  #start(): Promise<void> {
    const { engine } = this.runtime;
    const stopWatching = watchForStuckHooks(this.runtime);
    const started = engine.start(this.#factories.timeSpent);
    started.then(stopWatching, stopWatching);
    return started;
  }

  /** Waits for a step, unless the start is interrupted first. */
  async #until<T>(step: Promise<T> | undefined): Promise<T | undefined> {
    const { status } = this.runtime;
    await settlesBefore(Promise.resolve(step), status.draining);
    if (status.wasReady || !status.goingDown) return step;
    throw await this.#interruption();
  }

  /**
   * Returns the error for a `create`, `init` or `listen` call that the shutdown has interrupted. Never resolves if
   * Tidewell is going to exit the process, as after a signal during the start.
   */
  async #interruption(): Promise<TidewellError> {
    const { engine, status } = this.runtime;
    const hasStarted = status.wasReady && this.#progress.hasReached('running');
    if (hasStarted) return status.wrongState('The app cannot be started', 'Create a new app.');
    const error = await engine.startError();
    const setsExitCode = this.#progress.hasReached('created') && !this.#facts.wasListenRefused;
    if (status.failure) this.#process.handBackAtEnd({ setsExitCode });
    if (this.#process.endsProcess) await new Promise(noop);
    return error;
  }

  async #connectPackages(): Promise<void> {
    await this.#process.portsFreed();
    await this.#integrations.connect(
      this.#options,
      this.apps.all.flatMap((app) => transportOf(app) ?? []),
    );
    if (!this.#facts.isTest) warnOfUnknownPackages(this.runtime, this.#graph.read(), this.#integrations.foundModules);
  }

  /** Pauses Tidewell's start, after the start hooks, until Nest has initialised and, if asked to, is listening. */
  async #awaitNest(): Promise<void> {
    const { engine } = this.runtime;
    const progress = this.#progress;
    this.#startHooksEnded.resolve();
    if (progress.state === 'transports-only') await engine.withoutStartTimeout(this.#awaitInit());
    await progress.leaves('initialising');
    if (progress.state === 'binding') await engine.withoutStartTimeout(progress.leaves('binding'));
  }

  /**
   * Waits a limited time for a hybrid app to call `init()` or `listen()`. Most do so right after
   * `startAllMicroservices()`, but some never do.
   */
  async #awaitInit(): Promise<void> {
    const { settings, events } = this.runtime;
    const asked = this.#progress.leaves('transports-only');
    await Promise.race([asked, this.#connecting.finished()]);
    if (await settlesWithin(asked, LIMITS.initGap)) return;
    this.#integrations.intakes.letIn();
    if (await settlesWithin(asked, settings.slowHookAfter - LIMITS.initGap)) return;
    events.warn(
      "The app has started its transports without init() or listen(), so Nest's own hooks have not run. " +
        'The workers begin now. Call app.init() after startAllMicroservices()',
    );
  }

  #noteStop(): void {
    const { stopReport } = this.runtime;
    this.#process.noteStop();
    this.#warnOfWaitingWork();
    this.#progress.move('stop');
    if (this.#listenFailure && !this.#facts.wasClosed) stopReport.addFailure(this.#listenFailure.error);
  }

  /**
   * Whether a Nest shutdown hook runs without a timeout while `Patience` is on. The hook of an integrated package keeps
   * its timeout unless a job is still running: the drain has already closed the package, so the only other cause of
   * slowness is an unreachable broker.
   */
  #isUntimed({ object }: NestCall): boolean {
    if (!this.#patience.isOn) return false;
    return this.#patience.hasOverdueJobs || !this.#integrations.isOfPackage(object);
  }

  #noteEnd(): void {
    this.#progress.move('end');
    // A test may have the server listen again without going through Nest, as supertest does.
    if (this.#isPlainNest) this.#http.letGo();
  }

  #planStop(): ExtraStep[] {
    const { wasClosed, hasShutdownHooks } = this.#facts;
    const progress = this.#progress;
    if (!progress.hasReached('created')) return this.#graph.stepsOfRollback(this.#factories.made);
    // If asked to close an app that was never initialised, plain Nest calls the destroy methods of every provider.
    const closesAll = progress.hasReached('initialising')
      ? this.runtime.status.wasReady
      : wasClosed || hasShutdownHooks;
    return this.#graph.stepsOfStop(this.#integrations.known, { closesAll });
  }
}
