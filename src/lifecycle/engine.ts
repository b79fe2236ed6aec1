import { deferred, noop, type Deferred } from '../common/async/promises.js';
import { after, unrefTimer } from '../common/async/timers.js';
import { settlesBefore } from '../common/async/waits.js';
import { whenAwaited } from '../common/async/when-awaited.js';
import { causedBy, messageOf, TidewellError } from '../common/errors.js';
import { formatMs } from '../common/options/duration.js';
import { listOf } from '../common/text.js';
import type { InsertedStep } from './graph/inserted-steps.js';
import type { Providers } from './graph/providers.js';
import { timeoutError } from './hooks/call.js';
import type { Runner } from './hooks/runner.js';
import type { StopReportBuilder } from './hooks/stop-report.js';
import type { Drain, DrainStages } from './phases/drain.js';
import type { Operations } from './phases/operations.js';
import type { Start } from './phases/start.js';
import type { Stop } from './phases/stop.js';
import type { Core } from './state/core.js';
import type { StopReport } from './state/events.js';
import { LIMITS, timeLeft } from './state/limits.js';
import { isIgnored } from './state/settings.js';
import type { IntakeRegistry } from './work/intakes.js';
import type { Losses } from './work/losses.js';
import type { Origins } from './work/origins.js';
import type { TrackedWork } from './work/tracked-work.js';

/** Where the layers above take part in the start and the stop. */
export interface Stages extends DrainStages {
  readonly beforeConstruction: () => Promise<void>;
  readonly beforeStartHooks: () => readonly InsertedStep[];
  readonly afterStartHooks: () => Promise<void>;
  /** Begins the workers that no provider owns. */
  readonly launchWorkers: () => Promise<void>;
  /** Comes after the drain. It may add edges that bear only on the stop. */
  readonly beforeShutdownHooks: () => readonly InsertedStep[];
  /** Comes after the last hook, and before the report. */
  readonly afterStop: () => Promise<void>;
}

interface Needs extends Core {
  readonly providers: Providers;
  readonly stopReport: StopReportBuilder;
  readonly runner: Runner;
  readonly origins: Origins;
  readonly work: TrackedWork;
  readonly losses: Losses;
  readonly intakes: IntakeRegistry;
  readonly start: Start;
  readonly operations: Operations;
  readonly drain: Drain;
  readonly stop: Stop;
  readonly stages: Stages;
}

type Stage = () => unknown;

/** Takes the app through its phases, once. */
export class Engine {
  readonly #needs: Needs;
  #initialising: Promise<void> | undefined;
  #constructing: Promise<void> | undefined;
  #starting: Deferred<void> | undefined;
  /** What failed, if a failure led to the stop. */
  #culprit: string | undefined;
  /** How many of `init()` and `start()` are under way. They share one timeout. */
  #goingUp: number = 0;
  #spent: number = 0;
  #cancelStartTimeout: () => void = noop;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  init(): Promise<void> {
    this.#initialising ??= this.#goUp([() => this.#construct()]);
    return this.#initialising;
  }

  /** `spent` is the part of `startTimeout` that a container has used to make the providers. */
  start(spent: number = 0): Promise<void> {
    if (this.#starting) return this.#starting.promise;
    const { status, start, operations, intakes, stages } = this.#needs;
    // A listener that hears of the start may call this again.
    this.#starting = deferred();
    this.#spent = spent;
    status.startBegan ??= performance.now();
    status.move('start');
    const started = this.#goUp(
      [
        stages.beforeConstruction,
        () => this.#construct(),
        () => start.runStartHooks(stages.beforeStartHooks()),
        stages.afterStartHooks,
        () => intakes.open('listeners'),
        () => operations.open(),
        // Either kind of worker may wait for the other to be ready.
        () => Promise.all([stages.launchWorkers(), intakes.open('drain'), start.launchWorkers()]),
        () => start.runReadyHooks(),
      ],
      () => status.move('ready'),
    );
    this.#starting.resolve(started);
    return this.#starting.promise;
  }

  stop(reason: string): Promise<StopReport> {
    const { status, origins, work } = this.#needs;
    const excuseCaller = work.excuseOfCaller();
    // A worker that asks for the stop has no more to do with it.
    if (!status.goingDown) void origins.run(undefined, () => this.#goDown(reason));
    return excuseCaller ? whenAwaited(status.stopped, excuseCaller) : status.stopped;
  }

  terminate(reason: string): Promise<StopReport> {
    const { status, events, stopReport, runner } = this.#needs;
    if (status.ended || status.terminated) return status.stopped;
    const unfinished = [...runner.running].filter(({ hook }) => hook.kind !== 'terminate');
    const names = listOf(unfinished.map(({ hook }) => hook.name));
    const cutShort = names && ` It cut short ${names}.`;
    const error = new TidewellError('TIDEWELL_TERMINATED', `The app was told to stop at once (${reason}).${cutShort}`);
    stopReport.addFailure(error);
    void this.stop(reason);
    status.terminate(error);
    events.warn(error.message);
    for (const call of unfinished) call.abandon('failed', error);
    return status.stopped;
  }

  /** As {@link terminate}, when the process is about to exit. The terminate hooks share one second. */
  force(reason: string): Promise<StopReport> {
    const { status, runner } = this.#needs;
    status.forcedDeadline = Math.min(status.forcedDeadline, performance.now() + LIMITS.forcedHooks);
    const limit = timeLeft({ deadline: status.forcedDeadline, followed: true });
    const running = [...runner.running].filter(({ hook }) => hook.kind === 'terminate');
    for (const call of running) unrefTimer(limit, () => call.abandon('timeout', timeoutError(call.hook.name, limit)));
    return this.terminate(reason);
  }

  /** Logs a failure of `source`, and stops the app with exit code 1. */
  fail(error: unknown, source: string, reason: string): void {
    this.#blame(source, error);
    this.#needs.events.emit({ type: 'error', source, error, fatal: true });
    void this.stop(reason);
  }

  /** Rolls back after a failure that has been logged, and makes `start()` reject with `error` as its cause. */
  failStart(name: string, error: unknown): void {
    if (this.#needs.status.goingDown) return;
    this.#blame(name, error);
    void this.stop('start failed');
  }

  /** Reports an intake's `open` as a hook of the start, or its `close` as one of the drain. */
  failIntake(name: string, began: number, error: unknown): void {
    const { settings, status, stopReport } = this.#needs;
    if (status.goingDown && isIgnored(settings, error)) return;
    const kind = status.goingDown ? 'drain' : 'launch';
    stopReport.record(undefined, { kind, name }, began, { outcome: 'failed', error });
    this.failStart(name, error);
  }

  /** Waits, in a stage, for the app's own code to take the start further. `startTimeout` counts anew after it. */
  async waitUntimed(step: Promise<unknown>): Promise<void> {
    const { status } = this.#needs;
    this.#cancelStartTimeout();
    await settlesBefore(step, status.draining);
    if (!status.goingDown) this.#setStartTimeout();
  }

  /** Resolves, once an interrupted start has been rolled back, to what it rejects with. */
  async startError(): Promise<TidewellError> {
    const { status } = this.#needs;
    const { reason } = await status.stopped;
    if (!status.failure) {
      return new TidewellError('TIDEWELL_START_ABORTED', `The app was stopped before it had started (${reason}).`);
    }
    const { error } = status.failure;
    return new TidewellError('TIDEWELL_START_FAILED', `${this.#culprit} failed: ${messageOf(error)}`, { cause: error });
  }

  /** Fails the start, and names what it is waiting for. */
  expireStart(limit: number): void {
    this.#failStage(this.#startTimeoutError(limit));
  }

  #setStartTimeout(): void {
    const { startTimeout, longestStart } = this.#needs.settings;
    const expireAfter = (ms: number, limit: number): void => {
      this.#cancelStartTimeout = after(ms, () => {
        const grown = longestStart();
        if (grown > limit) expireAfter(grown - limit, grown);
        else this.expireStart(limit);
      });
    };
    expireAfter(startTimeout - this.#spent, startTimeout);
  }

  #blame(culprit: string, error: unknown): void {
    const { status, stopReport } = this.#needs;
    stopReport.addFailure(error);
    if (status.goingDown || status.failure) return;
    status.failure = { error };
    this.#culprit = culprit;
  }

  #construct(): Promise<void> {
    // A constructor may call back into the app, which must by then know that construction is under way.
    this.#constructing ??= Promise.resolve().then(() => this.#needs.start.construct());
    return this.#constructing;
  }

  async #goUp(stages: readonly Stage[], arrive: () => void = noop): Promise<void> {
    const { status } = this.#needs;
    if (this.#goingUp === 0) this.#setStartTimeout();
    this.#goingUp++;
    for (const stage of stages) {
      if (status.goingDown) break;
      await settlesBefore(this.#runStage(stage), status.draining);
    }
    this.#goingUp--;
    if (this.#goingUp === 0) this.#cancelStartTimeout();
    if (!status.goingDown) return arrive();

    throw await this.startError();
  }

  async #runStage(stage: Stage): Promise<void> {
    try {
      await stage();
    } catch (error) {
      this.#failStage(error);
    }
  }

  #failStage(error: unknown): void {
    if (!this.#needs.status.goingDown) this.fail(error, 'The start', 'start failed');
  }

  #startTimeoutError(limit: number): TidewellError {
    const { runner, start, intakes } = this.#needs;
    const hooks = runner.innermost.map(({ hook }) => hook).concat([...start.retrying.keys()]);
    const openings = intakes.all.flatMap(({ stepName }) => stepName ?? []);
    const names =
      listOf(new Set([...hooks.map(({ name }) => name), ...openings])) ||
      runner.loopTurns.blockedBy ||
      'a server or a worker';
    const [lastRetryError] = start.retrying.values();
    return new TidewellError(
      'TIDEWELL_TIMEOUT',
      `The start did not finish within ${formatMs(limit)}. It was waiting for ${names}. ` +
        'Fix what hangs, or raise startTimeout.',
      causedBy(lastRetryError),
    );
  }

  async #goDown(reason: string): Promise<void> {
    const { settings, status, providers, stopReport, origins, losses, drain, stop, stages } = this.#needs;
    const began = performance.now();
    status.deadline = began + settings.shutdownTimeout(reason);
    status.stop(reason);
    providers.reviewWaits();
    await drain.run(reason, status.deadline);
    status.move('drained');
    const inserted = stages.beforeShutdownHooks();
    await origins.follow(undefined, () => stop.run(status.deadline, inserted));
    await stages.afterStop().catch(noop);
    losses.tell();

    const report = stopReport.report(reason, began, losses.all);
    status.end(report);
    providers.reviewWaits();
  }
}
