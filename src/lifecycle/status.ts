import { sharedController } from '../common/async.js';
import { abortReason, TidewellError } from '../common/errors.js';
import type { Component } from './component.js';
import { Events, type ProviderState, type State, type StopReport } from './events.js';

const RANK: Record<State, number> = {
  idle: 0,
  starting: 1,
  running: 2,
  draining: 3,
  stopping: 4,
  stopped: 5,
  failed: 5,
};

/** The states that may follow each. */
export const TRANSITIONS: Readonly<Record<State, readonly State[]>> = {
  idle: ['starting', 'draining'],
  starting: ['running', 'draining'],
  running: ['draining'],
  draining: ['stopping'],
  stopping: ['stopped', 'failed'],
  stopped: [],
  failed: [],
};

export const STATES: readonly State[] = Object.keys(TRANSITIONS) as State[];

/** The app's one state machine. */
export class Status {
  readonly events: Events = new Events();
  state: State = 'idle';
  /** Why the app is stopping. */
  reason: string | undefined;
  /** Whether it ever reached `running`. */
  wasReady: boolean = false;
  suspended: boolean = false;
  readonly #draining: AbortController = sharedController();
  readonly #over: AbortController = sharedController();

  /** Aborts after the app's last event. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  get draining(): AbortSignal {
    return this.#draining.signal;
  }

  get goingDown(): boolean {
    return this.reason !== undefined;
  }

  /** Whether the drain is over. */
  get drained(): boolean {
    return RANK[this.state] > RANK.draining;
  }

  get ended(): boolean {
    return RANK[this.state] === RANK.stopped;
  }

  move(state: State): void {
    const previous = this.state;
    if (!TRANSITIONS[previous].includes(state)) return;
    this.state = state;
    this.wasReady ||= state === 'running';
    this.events.emit({ type: 'state', state, previous, ...(this.goingDown && { reason: this.reason }) });
    if (state === 'draining') this.#draining.abort(abortReason(`The app is stopping: ${String(this.reason)}`));
  }

  end(report: StopReport): void {
    this.move(report.ok ? 'stopped' : 'failed');
    this.events.emit({ type: 'report', report });
    this.#over.abort(abortReason('The app has stopped'));
  }

  moveProvider(component: Component, state: ProviderState): void {
    if (component.state === state) return;
    component.state = state;
    if (this.events.heard) this.events.emit({ type: 'provider', name: component.name, state });
  }

  /** Resolves in `wanted`, and rejects once the app is beyond it. */
  waitFor(wanted: State): Promise<void> {
    return new Promise((resolve, reject) => {
      const look = (state: State): void => {
        if (RANK[state] < RANK[wanted]) return;
        unlisten();
        if (state === wanted) resolve();
        else reject(this.wrongState(`waitFor('${wanted}') cannot be met`, 'States only move forward.'));
      };
      const unlisten = this.events.on((event) => event.type === 'state' && look(event.state));
      look(this.state);
    });
  }

  wrongState(what: string, fix: string): TidewellError {
    return new TidewellError('TIDEWELL_WRONG_STATE', `${what}, because the app is ${this.state}. ${fix}`);
  }
}
