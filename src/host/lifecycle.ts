import { Channel } from '../common/async/channel.js';
import { onAbort } from '../common/async/signals.js';
import { pause, settlesBefore } from '../common/async/waits.js';
import { isAbort } from '../common/errors.js';
import type { LifecycleEvent, ProviderState, State } from '../common/events.js';
import type { ShutdownOptions } from '../common/hooks.js';
import {
  abortSignal,
  callable,
  duration,
  oneOf,
  readOptions,
  text,
  whole,
  type Check,
} from '../common/options/checks.js';
import type { Duration } from '../common/options/duration.js';
import { anyToken, nameOf, type Token } from '../common/tokens.js';
import type { OperationReport } from '../extensions/operations/operations.js';
import type { Snapshot } from '../inspect/snapshot.js';
import { APP_TRANSITIONS, PROVIDER_TRANSITIONS } from '../lifecycle/index.js';
import type { Host } from './host.js';
import { Intakes } from './intakes.js';
import { readShutdownTask, type ShutdownTask } from './shutdown-tasks.js';
import { runTasks, type Task, type TaskOptions } from './tasks.js';

const APP_STATE: Check<State> = oneOf(...(Object.keys(APP_TRANSITIONS) as State[]));
const PROVIDER_STATE: Check<ProviderState> = oneOf(...(Object.keys(PROVIDER_TRANSITIONS) as ProviderState[]));

/** Lets providers observe and control the running app. Inject it anywhere. */
export class Lifecycle {
  /** The app's sources of work, such as servers and queue consumers. Add your own consumers here. */
  readonly intakes: Intakes;
  /** @internal */
  readonly host: Host;

  /** @internal */
  constructor(host: Host) {
    this.host = host;
    this.intakes = new Intakes(host);
  }

  /** The app's current state, such as `'starting'`, `'running'` or `'draining'`. */
  get state(): State {
    return this.host.status.state;
  }

  /** Aborts when the stop begins, at the moment that readiness turns 503. */
  get draining(): AbortSignal {
    return this.host.status.draining;
  }

  /** Whether the app has been suspended with `suspend()`, and has not resumed. */
  get suspended(): boolean {
    return this.host.operations.isSuspended;
  }

  /**
   * Begins the shutdown and returns at once, so it is safe inside a hook. If the stop fails, the exit code is non-zero
   * even with `exitCode: 0`.
   */
  shutdown(reason: string = 'shutdown()', options?: { exitCode?: number | undefined }): void {
    const { exitCode = 0 } = readOptions(options, { exitCode: whole(0, 255) }, 'lifecycle.shutdown()');
    this.host.stopReport.requestExitCode(exitCode);
    void this.host.engine.stop(reason);
  }

  /** Reports `error` and begins a shutdown that ends with exit code 1. It returns at once. */
  fail(error: unknown): void {
    this.host.engine.fail(error, 'The app', 'failure');
  }

  /** Runs the `@OnReload` hooks, dependencies first. It never rejects, and a failure leaves the app running. */
  reload(): Promise<OperationReport> {
    return this.host.operations.request('reload');
  }

  /**
   * Turns readiness to 503, pauses consumers and schedules, waits for their work, and runs the `@OnSuspend` hooks,
   * dependents first. It never rejects.
   */
  suspend(): Promise<OperationReport> {
    return this.host.operations.request('suspend');
  }

  /**
   * Runs the `@OnResume` hooks, dependencies first, then resumes the intakes and restores readiness. It never rejects.
   */
  resume(): Promise<OperationReport> {
    return this.host.operations.request('resume');
  }

  /** Returns a snapshot of the app, as plain JSON. */
  inspect(): Snapshot {
    return this.host.inspect();
  }

  /**
   * Resolves when the app is in `state`. Rejects once the app can no longer reach that state, with any failure as the
   * `cause`.
   */
  waitFor(state: State): Promise<void>;
  /**
   * Resolves when a provider is in `state`. Rejects once the provider can no longer reach that state.
   *
   * @example await lifecycle.waitFor('started', { provider: Database });
   */
  waitFor(state: ProviderState, options: { provider: Token }): Promise<void>;
  async waitFor(state: unknown, options?: { provider: Token }): Promise<void> {
    const { status, providers, findProvider } = this.host;
    const place = 'lifecycle.waitFor()';
    readOptions(options, { provider: anyToken }, place);
    // Test for the key, not the value: a circular import makes `provider` undefined, which must throw rather than wait
    // for the app.
    if (!options || !('provider' in options)) return status.waitFor(APP_STATE(state, `The state given to ${place}`));
    const wanted = PROVIDER_STATE(state, `The provider's state given to ${place}`);
    const token = anyToken(options.provider, `Option "provider" of ${place}`);
    const found = findProvider(token, `waitFor() cannot wait for ${nameOf(token)}`);
    return providers.waitFor(found instanceof Promise ? await found : found, wanted);
  }

  /**
   * Calls `condition` every `interval` (default 100 ms) until it returns a truthy value. Rejects if it throws, or when
   * `signal` aborts. Without a signal, it rejects when the drain begins or, if called during the stop, when the app has
   * stopped.
   */
  async waitUntil(
    condition: () => unknown,
    options?: { interval?: Duration | undefined; signal?: AbortSignal | undefined },
  ): Promise<void> {
    const { status } = this.host;
    const schema = { interval: duration, signal: abortSignal };
    const fallback = status.goingDown ? status.over : status.draining;
    const { interval = 100, signal = fallback } = readOptions(options, schema, 'lifecycle.waitUntil()');
    for (;;) {
      signal.throwIfAborted();
      const answer = Promise.resolve(condition());
      if ((await settlesBefore(answer, signal)) && (await answer)) return;
      await pause(interval, signal);
    }
  }

  /**
   * Makes the stop wait for `work`, and returns its result. If `work` is a function, its signal aborts only when the
   * stop runs out of time, not when the stop begins. A rejection is logged, and does not stop the app.
   *
   * @example void lifecycle.track(() => mailer.send(receipt), { name: 'receipt' });
   */
  track<T>(
    work: PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>),
    options?: { name?: string | undefined },
  ): Promise<T> {
    const { status, events, work: tracked } = this.host;
    const given = readOptions(options, { name: text }, 'lifecycle.track()');
    const ownName = typeof work === 'function' ? work.name : '';
    const name = given.name ?? (ownName || 'tracked work');
    return tracked.track(name, work, (error) => {
      if (!isAbort(error, status.draining)) events.logError(name, error);
    });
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

  /**
   * Calls `listener` with every event, and returns a function that unsubscribes it. If the listener throws, the error
   * is only logged.
   */
  on(listener: (event: LifecycleEvent) => unknown): () => void {
    callable(listener, 'The listener given to lifecycle.on()');
    return this.host.events.on(listener, { isUsers: true });
  }

  /** Returns an async iterator of all events from now on. It ends after the stop report, or when `signal` aborts. */
  events(options?: { signal?: AbortSignal | undefined }): AsyncIterableIterator<LifecycleEvent> {
    const { signal } = readOptions(options, { signal: abortSignal }, 'lifecycle.events()');
    const channel = new Channel<LifecycleEvent>();
    channel.onClose(this.on((event) => channel.push(event)));
    channel.onClose(onAbort(signal, () => channel.close()));
    channel.onClose(onAbort(this.host.status.over, () => channel.close()));
    return channel;
  }

  /**
   * Adds a shutdown function that belongs to no provider, and returns a function that removes it. Such functions run
   * one at a time, last added first, before the providers' hooks with the same `order`.
   */
  onShutdown(task: ShutdownTask, options?: ShutdownOptions): () => void {
    return this.host.addShutdownTask(readShutdownTask(task, options));
  }
}
