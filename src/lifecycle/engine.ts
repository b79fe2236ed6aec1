import { unrefTimer } from '../common/async/timers.js';
import { messageOf, TidewellError } from '../common/errors.js';
import type { StopReport } from '../common/events.js';
import { listOf } from '../common/text.js';
import type { Core, Engine } from './core.js';
import type { Component } from './graph/component.js';
import { timeoutError } from './hooks/call.js';
import { Shutdown } from './phases/shutdown.js';
import { StartHooks } from './phases/start-hooks.js';
import { Start } from './start.js';
import { timeLeft } from './state/budget.js';
import { isIgnored } from './state/settings.js';
import { runStop } from './stop.js';
import { StopCallers } from './work/stop-callers.js';

/** On a forced exit, all the terminate hooks share this many milliseconds. */
export const FORCED_HOOKS_TIMEOUT: number = 1000;

/** Decides when the start and the stop begin, and records the failure that led to the stop. See {@link Engine} for each method. */
export class AppEngine implements Engine {
  readonly core: Core;
  readonly shutdown: Shutdown;
  readonly #startHooks: StartHooks;
  readonly #start: Start;
  readonly #callers: StopCallers;
  /** The name of what failed, if a failure led to the stop. */
  #culprit: string | undefined;

  constructor(parts: Omit<Core, 'engine'>) {
    this.core = { ...parts, engine: this };
    this.shutdown = new Shutdown(this.core);
    this.#startHooks = new StartHooks(this.core, (component) => this.shutdown.stopLate(component));
    this.#start = new Start(this.core, this.#startHooks);
    this.#callers = new StopCallers(parts, parts.origins);
  }

  init(): Promise<void> {
    return this.#start.init();
  }

  start(spent: number = 0): Promise<void> {
    return this.#start.run(spent);
  }

  constructedEarly(component: Component): void {
    this.#startHooks.constructed(component);
  }

  withoutStartTimeout(step: Promise<unknown>): Promise<void> {
    return this.#start.withoutTimeout(step);
  }

  expireStart(limit: number): void {
    this.#start.expire(limit);
  }

  failStart(name: string, error: unknown): void {
    if (this.core.status.goingDown) return;
    this.#blame(name, error);
    void this.stop('start failed');
  }

  async startError(): Promise<TidewellError> {
    const { status } = this.core;
    const { reason } = await status.stopped;
    if (!status.failure) {
      return new TidewellError('TIDEWELL_START_ABORTED', `The app was stopped before it had started (${reason}).`);
    }
    const { error } = status.failure;
    return new TidewellError('TIDEWELL_START_FAILED', `${this.#culprit} failed: ${messageOf(error)}`, { cause: error });
  }

  stop(reason: string): Promise<StopReport> {
    const { status, origins } = this.core;
    const stopped = this.#callers.promiseForCaller();
    // The stop runs outside the async context of the work that calls it.
    if (!status.goingDown) void origins.run(undefined, () => runStop(this.core, this.shutdown, this.#callers, reason));
    return stopped;
  }

  fail(error: unknown, source: string, reason: string): void {
    const { status, stopReport } = this.core;
    if (status.wasReady) stopReport.blame.culprits.push(messageOf(error));
    this.#blame(source, error);
    this.core.events.emit({ type: 'error', source, error, fatal: true });
    void this.stop(reason);
  }

  /** Reports a source's failed `open` as a hook of the start, or its failed `close` as a hook of the drain. */
  failSource(name: string, began: number, error: unknown): void {
    const { settings, status, stopReport } = this.core;
    if (status.goingDown && isIgnored(settings, error)) return;
    const kind = status.goingDown ? 'drain' : 'launch';
    stopReport.record(undefined, { kind, name }, began, { outcome: 'failed', error });
    this.failStart(name, error);
  }

  terminate(reason: string): Promise<StopReport> {
    const { status, events, stopReport, runner } = this.core;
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

  force(reason: string): Promise<StopReport> {
    const { status, runner } = this.core;
    status.forcedDeadline = Math.min(status.forcedDeadline, performance.now() + FORCED_HOOKS_TIMEOUT);
    const limit = timeLeft({ deadline: status.forcedDeadline, hasSuccessor: true });
    const running = [...runner.running].filter(({ hook }) => hook.kind === 'terminate');
    for (const call of running) unrefTimer(limit, () => call.abandon('timeout', timeoutError(call.hook.name, limit)));
    return this.terminate(reason);
  }

  #blame(culprit: string, error: unknown): void {
    const { status, stopReport } = this.core;
    stopReport.addFailure(error);
    if (status.goingDown || status.failure) return;
    status.failure = { error };
    this.#culprit = culprit;
  }
}
