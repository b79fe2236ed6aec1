import { randomUUID } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { after, attempt, deferred, noop, onAbort, sharedController, within } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { abortReason, isAbort, TidewellError } from '../common/errors.js';
import type { HookSettings } from '../common/hooks.js';
import { timeoutError } from '../lifecycle/call.js';
import type { Engine } from '../lifecycle/engine.js';
import type { WorkerContext, WorkerFunction } from './context.js';
import { Member } from './member.js';

/** How long the real end of something that was killed is awaited. */
export const KILL_GRACE: number = 1000;

type Failure = { error: unknown } | undefined;

interface Run {
  readonly stop: AbortController;
  readonly overdue: AbortController;
  readonly ended: Promise<Failure>;
  ending?: Promise<void>;
}

/** Runs one function, one run at a time. */
export class Worker extends Member {
  readonly #work: WorkerFunction;
  #resumeId: string | undefined;
  #previousExit: number | undefined;
  #attempt: number = 0;
  #run: Run | undefined;

  constructor(name: string, settings: HookSettings, work: WorkerFunction, engine: Engine) {
    super(name, settings, engine);
    this.#work = work;
  }

  get busy(): boolean {
    return this.#run !== undefined;
  }

  get timeout(): number {
    return this.settings.timeout ?? this.engine.runner.settings.hookTimeout;
  }

  begin(): Promise<void> {
    if (this.#run || this.retired) return Promise.resolve();
    const { readyTimeout } = this.settings;
    const up = deferred();
    const ended = deferred<Failure>();
    const run: Run = (this.#run = { stop: sharedController(), overdue: sharedController(), ended: ended.promise });
    const { signal } = run.stop;
    this.restarts = this.#attempt++;

    // During the start, the app itself keeps this time, over all of the worker's attempts.
    const cancelReady =
      readyTimeout !== undefined && this.engine.status.wasReady
        ? after(readyTimeout, () => this.#neverReady(readyTimeout))
        : noop;
    const ready = (): void => {
      cancelReady();
      if (this.#run === run && this.state === 'starting') this.move('running');
      up.resolve();
    };
    // A worker that waits only for its signal must still keep the process alive.
    const keepAlive = setInterval(noop, 2 ** 30);
    onAbort(signal, () => clearInterval(keepAlive));
    onAbort(signal, cancelReady);
    const unlisten = onAbort(this.engine.runner.termination.signal, () => this.force());
    const finish = (failure: Failure): void => {
      const asked = signal.aborted;
      this.#run = undefined;
      this.#previousExit = failure ? exitCodeOf(failure.error) : 0;
      const real = failure && !isAbort(failure.error, signal) ? failure : undefined;
      if (real) this.lastError = real.error;
      unlisten();
      run.stop.abort(abortReason(`${this.name} has ended`));
      up.resolve();
      ended.resolve(real);
      if (!asked) this.parent?.ended(this, real);
    };

    this.move(readyTimeout === undefined ? 'running' : 'starting');
    if (readyTimeout === undefined) up.resolve();
    const context: WorkerContext = {
      signal,
      overdue: run.overdue.signal,
      ready,
      resumed: () => this.#resumed(signal),
      attempt: this.#attempt,
      resumeId: (this.#resumeId ??= randomUUID()),
      previousExit: this.#previousExit,
    };
    attempt(() => this.#work(context)).then(
      () => finish(undefined),
      (error: unknown) => finish({ error }),
    );
    return up.promise;
  }

  end(): Promise<void> {
    const run = this.#run;
    return run ? (run.ending ??= this.#end(run)) : Promise.resolve();
  }

  /** Tells the run under way that its time is up. */
  force(): void {
    const run = this.#run;
    const reason = abortReason(`${this.name} has run out of time to stop`);
    run?.stop.abort(reason);
    run?.overdue.abort(reason);
  }

  async #end(run: Run): Promise<void> {
    this.move('stopping');
    run.stop.abort(abortReason(`${this.name} is to stop`));
    let failure: Failure;
    if (await within(run.ended, this.timeout, run.overdue.signal)) {
      failure = await run.ended;
    } else {
      const kills = getEventListeners(run.overdue.signal, 'abort').length > 0 || run.overdue.signal.aborted;
      this.force();
      const ended = kills && (await within(run.ended, KILL_GRACE));
      failure =
        ended && this.engine.runner.terminated ? await run.ended : { error: timeoutError(this.name, this.timeout) };
    }
    if (this.retired) this.move(failure ? 'failed' : 'stopped');
    if (!failure) return;
    this.lastError = failure.error;
    throw failure.error;
  }

  #neverReady(limit: number): void {
    const message = `${this.name} did not call ready() within ${formatMs(limit)}. Call it sooner, or raise readyTimeout.`;
    const error = new TidewellError('TIDEWELL_TIMEOUT', message);
    void this.end()
      .catch(noop)
      .then(() => this.retired || this.parent?.ended(this, { error }));
  }

  async #resumed(signal: AbortSignal): Promise<void> {
    const { status } = this.engine;
    while (status.suspended && !signal.aborted) {
      const changed = deferred();
      const unlisten = status.events.on((event) => event.type === 'operation' && changed.resolve());
      await within(changed.promise, Infinity, signal);
      unlisten();
    }
  }
}

function exitCodeOf(error: unknown): number {
  const { exitCode } = Object(error) as { exitCode?: unknown };
  return typeof exitCode === 'number' ? exitCode : 1;
}
