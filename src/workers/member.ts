import { TidewellError } from '../common/errors.js';
import type { HookSettings } from '../common/hooks.js';
import { oneOf } from '../common/options.js';
import type { Engine } from '../lifecycle/engine.js';
import type { WorkerState } from '../lifecycle/events.js';
import type { WorkerHandle } from './context.js';
import { Restarts } from './restarts.js';

const STATES: readonly WorkerState[] = ['idle', 'starting', 'running', 'backoff', 'stopping', 'stopped', 'failed'];

/** Whoever decides what happens when a member ends unasked. */
export interface Parent {
  ended(member: Member, failure: { error: unknown } | undefined): void;
}

/** A node of the supervision tree: a worker or a group. */
export abstract class Member implements WorkerHandle {
  readonly name: string;
  readonly settings: HookSettings;
  readonly limit: Restarts;
  state: WorkerState = 'idle';
  restarts: number = 0;
  lastError: unknown;
  parent: Parent | undefined;
  /** Whether it has ended for good. */
  retired: boolean = false;
  protected readonly engine: Engine;
  #hold: AbortController | undefined;
  readonly #watchers: Set<() => void> = new Set();

  constructor(name: string, settings: HookSettings, engine: Engine) {
    this.name = name;
    this.settings = settings;
    this.limit = new Restarts(settings);
    this.engine = engine;
  }

  get critical(): boolean {
    return this.settings.critical ?? true;
  }

  /** Whether a restart is under way, so that its ending needs no second decision. */
  get held(): boolean {
    return this.#hold !== undefined;
  }

  /** Whether a run has not returned, even though it may have been given up on. */
  abstract get busy(): boolean;

  /** Begins a run, and resolves when that is ready or over. */
  abstract begin(): Promise<void>;

  /** Ends the run under way. Rejects if that fails or takes too long. */
  abstract end(): Promise<void>;

  /** Claims it for one restart. The signal aborts if a wider restart or a stop takes over. */
  hold(): AbortSignal {
    this.release();
    return (this.#hold = new AbortController()).signal;
  }

  release(): void {
    this.#hold?.abort();
    this.#hold = undefined;
  }

  /** Marks that it will not run again. A run under way goes on until {@link end}. */
  retire(): void {
    this.retired = true;
    this.release();
    if (this.state === 'backoff' || this.state === 'idle') this.move('stopped');
    else this.#notify();
  }

  move(state: WorkerState, details?: { delayMs?: number; error?: unknown }): void {
    if (details && 'error' in details) this.lastError = details.error;
    if (state === this.state && !details) return;
    this.state = state;
    this.engine.status.events.emit({ type: 'worker', name: this.name, state, restarts: this.restarts, ...details });
    this.#notify();
  }

  waitFor(wanted: WorkerState): Promise<void> {
    return new Promise((resolve, reject) => {
      oneOf(...STATES)(wanted, `The state given to waitFor() of ${this.name}`);
      const look = (): void => {
        const over = this.retired && (this.state === 'stopped' || this.state === 'failed');
        if (this.state !== wanted && !over) return;
        this.#watchers.delete(look);
        if (this.state === wanted) return resolve();
        const message = `${this.name} will not be ${wanted}: it has ended as ${this.state}.`;
        reject(new TidewellError('TIDEWELL_WRONG_STATE', message, { cause: this.lastError }));
      };
      this.#watchers.add(look);
      look();
    });
  }

  #notify(): void {
    for (const look of this.#watchers) look();
  }
}
