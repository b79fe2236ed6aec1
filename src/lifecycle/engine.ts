import { after, deferred, noop, within, type Deferred } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { messageOf, TidewellError } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import { listOf } from '../common/text.js';
import type { Component } from './component.js';
import { callOff, drain, finish } from './drain.js';
import type { StopReport } from './events.js';
import type { Loose } from './loose.js';
import { Operations } from './operations.js';
import { runLoose } from './run-loose.js';
import { Runner } from './runner.js';
import { share, type Settings } from './settings.js';
import { Start } from './start.js';
import { Status } from './status.js';
import { Stop } from './stop.js';
import { Work, type Drainable } from './work.js';

/** How the layers above take part in the start and the stop. */
export interface Host {
  /** Comes before everything else. */
  open(): Promise<void>;
  constructed(component: Component): void;
  /** Comes between the start hooks and the providers' workers. */
  started(): Promise<void>;
  /** Comes between the providers' workers and the ready hooks. */
  launched(): Promise<void>;
  servers(): Drainable;
  /** Comes after everything else. It must not reject. */
  close(): Promise<void>;
}

/** Where `bootstrap` and the sources of `tidewell/control` agree on who hears a signal. */
export interface Signals {
  /** The signals that `bootstrap` listens for. */
  readonly taken: Set<string>;
  /** Those of them that a source wants. A second SIGINT within `quiet` ms shuts down all the same. */
  readonly claims: Map<string, { readonly hear: () => void; readonly quiet: number }>;
}

/** Takes a graph of components through the app's states, once. */
export class Engine {
  readonly status: Status = new Status();
  readonly work: Work = new Work();
  readonly runner: Runner;
  readonly operations: Operations;
  readonly signals: Signals = { taken: new Set(), claims: new Map() };
  /** What is awaited, with the output, before the process exits. */
  readonly flushes: (() => unknown)[] = [];
  /** Whether a router has taken the providers' `event` hooks. */
  routed: boolean = false;
  /** When the stop must be over, on the clock of `performance.now()`. */
  deadline: number = Infinity;
  readonly #host: Host;
  readonly #start: Start;
  readonly #stop: Stop;
  readonly #loose: Set<Loose> = new Set();
  readonly #report: Deferred<StopReport> = deferred();
  #initialising: Promise<void> | undefined;
  #constructing: Promise<void> | undefined;
  #starting: Promise<void> | undefined;
  #startFailure: { name: string; error: unknown } | undefined;

  constructor(components: readonly Component[], settings: Settings, host: Host) {
    this.#host = host;
    this.runner = new Runner(components, settings, this.status);
    this.runner.onDefer = (component, cleanUp) => this.#defer(component, cleanUp);
    this.operations = new Operations(this.runner);
    this.#stop = new Stop(this.runner);
    this.#start = new Start(this.runner, {
      constructed: (component) => host.constructed(component),
      failed: (name, error) => this.failStart(name, error),
      settledLate: (component) => void this.work.track(component.name, () => this.#stop.late(component)),
    });
  }

  /** Resolves once the app has ended, for whatever reason. */
  get report(): Promise<StopReport> {
    return this.#report.promise;
  }

  init(): Promise<void> {
    return (this.#initialising ??= this.#goUp([() => this.#construct()]));
  }

  start(): Promise<void> {
    if (this.#starting) return this.#starting;
    const starting = deferred();
    this.#starting = starting.promise;
    this.status.move('starting');
    starting.resolve(
      this.#goUp(
        [
          () => this.#host.open(),
          () => this.#construct(),
          () => this.#start.start(),
          () => this.#host.started(),
          () => this.#start.phase('launch'),
          () => this.#host.launched(),
          () => this.#start.phase('ready'),
        ],
        true,
      ),
    );
    return this.#starting;
  }

  stop(reason: string): Promise<StopReport> {
    if (!this.status.goingDown) {
      this.status.reason = reason;
      void this.#goDown(reason);
    }
    return this.report;
  }

  terminate(reason: string): Promise<StopReport> {
    const { running, termination, ledger } = this.runner;
    if (this.status.ended || termination.signal.aborted) return this.report;
    const unfinished = [...running].filter(({ hook }) => hook.kind !== 'terminate');
    const names = unfinished.length > 0 ? ` It cut short ${listOf(unfinished.map(({ hook }) => hook.name))}.` : '';
    const error = new TidewellError('TIDEWELL_TERMINATED', `The app was told to stop at once (${reason}).${names}`);
    ledger.addError(error, true);
    void this.stop(reason);
    termination.abort(error);
    this.status.events.emit({ type: 'warning', message: error.message });
    for (const call of unfinished) call.abandon('failed', error);
    return this.report;
  }

  /** Stops the app with exit code 1. */
  fail(error: unknown, source: string, reason: string): void {
    this.runner.ledger.addError(error, true);
    if (this.status.state === 'starting') this.#startFailure ??= { name: source, error };
    this.status.events.emit({ type: 'error', source, error, fatal: true });
    void this.stop(reason);
  }

  /** Adds a shutdown function that belongs to no provider. Once shutdown hooks have begun, it runs at once. */
  onShutdown(task: Loose): () => void {
    if (!this.status.drained) this.#loose.add(task);
    else void this.work.track(task.name, () => runLoose(this.runner, task, Infinity, false));
    return () => void this.#loose.delete(task);
  }

  #defer(component: Component | undefined, cleanUp: Hook): void {
    if (!component) return void this.onShutdown(cleanUp);
    (component.cleanUps ??= []).push(cleanUp);
    if (!component.passed) return;
    // A start hook that outlived the rollback keeps what it acquires until it settles.
    const starting = [...this.runner.running].some(
      (call) => call.component === component && call.hook.kind === 'start',
    );
    if (!starting) void this.work.track(cleanUp.name, () => this.#stop.late(component));
  }

  #construct(): Promise<void> {
    // A constructor may call back into the app, which must by then know that construction is under way.
    return (this.#constructing ??= Promise.resolve().then(() => this.#start.construct()));
  }

  async #goUp(stages: (() => Promise<void>)[], becomesReady: boolean = false): Promise<void> {
    const { status } = this;
    const cancel = after(this.runner.settings.startTimeout, () => this.#timeOutStart());
    for (const stage of stages) {
      if (status.goingDown) break;
      const done = stage().catch((error: unknown) => this.failStart('The start', error, true));
      await within(done, Infinity, status.draining);
    }
    cancel();
    if (!status.goingDown) return becomesReady ? status.move('running') : undefined;

    const { reason } = await this.report;
    if (!this.#startFailure) {
      throw new TidewellError('TIDEWELL_START_ABORTED', `The app was stopped before it had started (${reason}).`);
    }
    const { name, error } = this.#startFailure;
    throw new TidewellError('TIDEWELL_START_FAILED', `${name} failed: ${messageOf(error)}`, { cause: error });
  }

  #timeOutStart(): void {
    const { retrying } = this.#start;
    const names = [...[...this.runner.running].map(({ hook }) => hook), ...retrying.keys()].map(({ name }) => name);
    const error = new TidewellError(
      'TIDEWELL_TIMEOUT',
      `The start did not finish within ${formatMs(this.runner.settings.startTimeout)}. It was waiting for ` +
        `${listOf(new Set(names)) || 'a server or a worker'}. Fix what hangs, or raise startTimeout.`,
      retrying.size > 0 ? { cause: [...retrying.values()][0] } : {},
    );
    this.failStart('The start', error, true);
  }

  /** Rolls back, and makes `start()` reject with `error` as its cause. */
  failStart(name: string, error: unknown, unreported: boolean = false): void {
    if (this.status.goingDown) return;
    this.#startFailure = { name, error };
    if (unreported) this.status.events.emit({ type: 'error', source: name, error, fatal: true });
    this.runner.ledger.addError(error, true);
    void this.stop('start failed');
  }

  async #goDown(reason: string): Promise<void> {
    const { runner, status } = this;
    const began = performance.now();
    const deadline = (this.deadline = began + runner.settings.shutdownTimeout);
    status.move('draining');
    // The caller may be a hook or a constructor, which has to get back to the runner first.
    await Promise.resolve();

    const calledOff = callOff(runner, deadline);
    if (!status.wasReady) await calledOff;
    await Promise.all([calledOff, drain(runner, [this.#host.servers(), this.work], deadline)]);
    status.move('stopping');
    await this.#stop.run(this.#loose, deadline);
    if (this.work.open().length > 0) {
      await finish(runner, [this.work], Math.min(runner.settings.drainTimeout, share(deadline, false)));
    }
    await this.#host.close().catch(noop);

    const report = runner.ledger.report(reason, began);
    status.end(report);
    this.#report.resolve(report);
  }
}
