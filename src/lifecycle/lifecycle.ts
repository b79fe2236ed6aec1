import { onAbort, pause, within } from '../common/async.js';
import type { Duration } from '../common/duration.js';
import { isAbort } from '../common/errors.js';
import type { ShutdownOptions } from '../common/hooks.js';
import { abortSignal, callable, duration, oneOf, readOptions, text, whole } from '../common/options.js';
import { Channel } from '../common/channel.js';
import type { Engine } from './engine.js';
import type { LifecycleEvent, State } from './events.js';
import { readLoose, type ShutdownTask } from './loose.js';
import type { OperationReport } from './operations.js';
import { STATES } from './status.js';
import { runTasks, type Task, type TaskOptions } from './tasks.js';

/** The running app, as its providers see it. Inject it anywhere. */
export class Lifecycle {
  /** @internal */
  readonly engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.engine = engine;
  }

  get state(): State {
    return this.engine.status.state;
  }

  /** Aborts as readiness turns 503. */
  get draining(): AbortSignal {
    return this.engine.status.draining;
  }

  get suspended(): boolean {
    return this.engine.status.suspended;
  }

  /** Begins the shutdown and returns at once, so it is safe inside a hook. An `exitCode` of 0 hides no failure. */
  shutdown(reason: string = 'shutdown()', options?: { exitCode?: number }): void {
    const { exitCode = 0 } = readOptions(options, { exitCode: whole(0, 255) }, 'lifecycle.shutdown()');
    this.engine.runner.ledger.requestedCode ||= exitCode;
    void this.engine.stop(reason);
  }

  /** Reports `error` and begins a shutdown that ends with exit code 1. It returns at once. */
  fail(error: unknown): void {
    this.engine.fail(error, 'The app', 'failure');
  }

  /** Runs the `@OnReload` hooks, dependencies first. It never rejects, and a failure leaves the app running. */
  reload(): Promise<OperationReport> {
    return this.engine.operations.run('reload');
  }

  /** Turns readiness to 503 and runs the `@OnSuspend` hooks, dependents first. It never rejects. */
  suspend(): Promise<OperationReport> {
    return this.engine.operations.run('suspend');
  }

  /** Runs the `@OnResume` hooks, dependencies first, and turns readiness back. It never rejects. */
  resume(): Promise<OperationReport> {
    return this.engine.operations.run('resume');
  }

  /** Resolves when the app is in `state`, and rejects once that state cannot come. */
  async waitFor(state: State): Promise<void> {
    await this.engine.status.waitFor(oneOf(...STATES)(state, 'The state given to lifecycle.waitFor()'));
  }

  /**
   * Asks `condition` every `interval` (100 ms) until it is true. Rejects if it throws, or when `signal` aborts. Without
   * a signal, a wait gives way to the next of the drain and the app's end.
   */
  async waitUntil(condition: () => unknown, options?: { interval?: Duration; signal?: AbortSignal }): Promise<void> {
    const { status } = this.engine;
    const schema = { interval: duration, signal: abortSignal };
    const fallback = status.goingDown ? status.over : status.draining;
    const { interval = 100, signal = fallback } = readOptions(options, schema, 'lifecycle.waitUntil()');
    for (;;) {
      signal.throwIfAborted();
      const answer = Promise.resolve(condition());
      if ((await within(answer, Infinity, signal)) && (await answer)) return;
      await pause(interval, signal);
    }
  }

  /**
   * Makes the drain wait for this work, and returns its result. A function's signal aborts only if the drain runs out
   * of time, which makes it a critical section. A rejection is logged, and does not stop the app.
   *
   * @example void lifecycle.track(() => mailer.send(receipt), { name: 'receipt' });
   */
  track<T>(
    work: PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>),
    options?: { name?: string },
  ): Promise<T> {
    const { status } = this.engine;
    const given = readOptions(options, { name: text }, 'lifecycle.track()');
    const name = given.name ?? ((typeof work === 'function' && work.name) || 'tracked work');
    const result = this.engine.work.track<T>(name, typeof work === 'function' ? work : () => work);
    result.catch((error: unknown) => {
      if (!isAbort(error, status.draining)) status.events.emit({ type: 'error', source: name, error, fatal: false });
    });
    return result;
  }

  /**
   * Runs one-off tasks, at most `concurrency` at a time, and resolves to their results in order. The first failure
   * aborts the others, and is thrown once they have ended. The drain waits for the whole group.
   *
   * @example await lifecycle.tasks(urls.map((url) => ({ signal }) => fetch(url, { signal })), { concurrency: 4 });
   */
  tasks<T>(tasks: Iterable<Task<T>>, options?: TaskOptions): Promise<T[]> {
    const schema = { name: text, concurrency: whole(1), signal: abortSignal };
    const { name = 'tasks', concurrency = Infinity, signal } = readOptions(options, schema, 'lifecycle.tasks()');
    return this.track((cut) => runTasks(tasks, concurrency, [cut, signal]), { name });
  }

  /** Calls `listener` with every event, and returns the way to stop that. What it throws is logged and harms nothing. */
  on(listener: (event: LifecycleEvent) => unknown): () => void {
    callable(listener, 'The listener given to lifecycle.on()');
    return this.engine.status.events.on(listener);
  }

  /** Every event from now on. It ends after the stop report, or when `signal` aborts. */
  events(options?: { signal?: AbortSignal }): AsyncIterableIterator<LifecycleEvent> {
    const { signal } = readOptions(options, { signal: abortSignal }, 'lifecycle.events()');
    const channel = new Channel<LifecycleEvent>();
    channel.onClose(this.on((event) => channel.push(event)));
    channel.onClose(onAbort(signal, () => channel.close()));
    channel.onClose(onAbort(this.engine.status.over, () => channel.close()));
    return channel;
  }

  /**
   * Adds a shutdown function that belongs to no provider, and returns the way to remove it. Such functions run one
   * after another at the head of their order, last added first.
   */
  onShutdown(task: ShutdownTask, options?: ShutdownOptions): () => void {
    return this.engine.onShutdown(readLoose(task, options));
  }
}
