import { deferred, type Deferred } from '../../common/async/promises.js';
import { sharedController } from '../../common/async/signals.js';
import { Watchers } from '../../common/async/watchers.js';
import { abortReason, causedBy, TidewellError, type Failure } from '../../common/errors.js';
import type { State, StopReport } from '../../common/events.js';
import type { Transitions } from '../../common/transitions.js';
import type { Events } from './events.js';

type AppEvent = 'start' | 'ready' | 'stop' | 'drained' | 'end' | 'fail';

export const APP_TRANSITIONS: Transitions<State, AppEvent> = {
  idle: { start: 'starting', stop: 'draining' },
  starting: { ready: 'running', stop: 'draining' },
  running: { stop: 'draining' },
  draining: { drained: 'stopping' },
  stopping: { end: 'stopped', fail: 'failed' },
  stopped: {},
  failed: {},
};

/** Whether `wanted` is still ahead of `state`. */
function canFollow(state: State, wanted: State): boolean {
  return Object.values(APP_TRANSITIONS[state]).some((next) => next === wanted || canFollow(next, wanted));
}

/** The app's state, why it is stopping, and the signals that abort as the stop goes on. */
export class Status {
  state: State = 'idle';
  /** Why the app is stopping. */
  reason: string | undefined;
  /** The first failure that led to the stop. */
  failure: Failure | undefined;
  /** When the start began, on the clock of `performance.now()`. A container may set it to before `start()`. */
  startBegan: number | undefined;
  /** When the stop began, on the same clock. */
  stopBegan: number = Infinity;
  /** Whether the app ever reached `running`. */
  wasReady: boolean = false;
  terminated: boolean = false;
  /** When the stop must be over, on the clock of `performance.now()`. */
  deadline: number = Infinity;
  /** When the drain stops waiting for work, and how long it waits. Both are known once the drain delay is over. */
  drainDeadline: number = Infinity;
  drainLimit: number = Infinity;
  /** When the terminate hooks must be over, if the exit is forced. */
  forcedDeadline: number = Infinity;
  readonly #events: Events;
  readonly #draining: AbortController = sharedController();
  readonly #closing: AbortController = sharedController();
  readonly #termination: AbortController = sharedController();
  readonly #over: AbortController = sharedController();
  readonly #stopped: Deferred<StopReport> = deferred();
  readonly #watchers: Watchers = new Watchers();
  #report: StopReport | undefined;

  constructor(events: Events) {
    this.#events = events;
  }

  /** Aborts when the stop begins, and the app is no longer ready. */
  get draining(): AbortSignal {
    return this.#draining.signal;
  }

  /** Aborts as the listeners close, after the drain delay. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Aborts on `terminate()`. */
  get termination(): AbortSignal {
    return this.#termination.signal;
  }

  /** Aborts after the app's last event. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  /** Resolves once the app has ended, for whatever reason. */
  get stopped(): Promise<StopReport> {
    return this.#stopped.promise;
  }

  get goingDown(): boolean {
    return this.reason !== undefined;
  }

  /** Whether the drain is over. */
  get drained(): boolean {
    return this.state === 'stopping' || this.ended;
  }

  get ended(): boolean {
    return this.#report !== undefined;
  }

  /** The `cause` to attach to an error about a call or a wait that the stop has refused. */
  get cause(): { cause?: unknown } {
    return causedBy(this.failure ? this.failure.error : this.#report?.errors[0]);
  }

  move(event: AppEvent): void {
    const previous = this.state;
    const state = APP_TRANSITIONS[previous][event];
    if (!state) return;
    this.state = state;
    this.wasReady ||= state === 'running';
    this.#watchers.notify();
    this.#events.emit({ type: 'state', state, previous, ...(this.goingDown && { reason: this.reason }) });
  }

  stop(reason: string): void {
    this.reason = reason;
    this.stopBegan = performance.now();
    this.move('stop');
    this.#draining.abort(abortReason(`The app is stopping: ${reason}`));
  }

  closeListeners(): void {
    this.#closing.abort(abortReason('The servers are closing'));
  }

  terminate(error: Error): void {
    this.terminated = true;
    this.#termination.abort(error);
  }

  end(report: StopReport): void {
    this.#report = report;
    this.move(report.ok ? 'end' : 'fail');
    this.#events.emit({ type: 'report', report });
    this.#over.abort(abortReason('The app has stopped'));
    this.#stopped.resolve(report);
  }

  /** Resolves when the app is in the state `wanted`, and rejects once it can no longer reach that state. */
  async waitFor(wanted: State): Promise<void> {
    await this.#watchers.until(() => {
      if (this.state === wanted) return wanted;
      if (canFollow(this.state, wanted)) return undefined;
      throw this.wrongState(`waitFor('${wanted}') cannot be met`, 'States only move forward.');
    });
  }

  /** Throws if the app is stopping. A start hook that outlasts an interrupted start is let through, and what it adds never runs. */
  refuseInStop(what: string): void {
    if (!this.goingDown || (!this.wasReady && !this.ended)) return;
    throw this.wrongState(what, 'For one-off work that the drain waits for, use lifecycle.track().');
  }

  wrongState(what: string, fix: string): TidewellError {
    return new TidewellError('TIDEWELL_WRONG_STATE', `${what}, because the app is ${this.state}. ${fix}`, this.cause);
  }
}
