import { getEventListeners } from 'node:events';
import { attempt, deferred } from '../../common/async/promises.js';
import { onAbort, sharedController } from '../../common/async/signals.js';
import { settlesBefore } from '../../common/async/waits.js';
import { abortReason, isAbort, TidewellError, type Failure } from '../../common/errors.js';
import { callable, text } from '../../common/options/checks.js';
import type { Suspension } from '../../extensions/operations/operations.js';
import { reachable, type Events, type RunningIntake, type Status } from '../../lifecycle/index.js';
import type { WorkerContext, WorkerFunction } from './context.js';

/** The dependencies that a run shares with its ticks and forked children. */
export interface RunNeeds extends Pick<WorkerContext, 'ready' | 'attempt' | 'resumeId' | 'previousExit'> {
  readonly workerName: string;
  readonly status: Pick<Status, 'draining'>;
  readonly suspension: Suspension;
  readonly events: Events;
  readonly intake: RunningIntake;
  /**
   * Reports whether a run is busy: in a tick, or handling an item taken after `resumed()`. `suspend()` waits for busy
   * runs.
   */
  readonly atWork: (run: Run, isAtWork: boolean) => void;
  /**
   * Called as soon as the worker's top-level run fails, which may be long before its children and clean-ups have ended.
   */
  readonly onFailure: () => void;
}

/**
 * A `tick` differs from a forked `child` in two ways: stopping the worker aborts a tick only at the timeout, so that it
 * can finish, and a tick's failure does not by itself fail the parent run.
 */
type RunKind = 'worker' | 'tick' | 'child';

/** One call of a worker's function, of a tick or of a child, with its own children and clean-ups. */
export class Run {
  readonly name: string;
  /**
   * The first failure of this run or of a forked child. Never set on a child, whose failure goes to its worker or tick.
   */
  failure: Failure | undefined;
  /** Whether an abort may have ended this run, or one of its children, before the work was done. */
  cutShort: boolean = false;
  readonly #needs: RunNeeds;
  readonly #kind: RunKind;
  readonly #parent: Run | undefined;
  readonly #stop: AbortController = sharedController();
  /** Each running child, with a promise that resolves when the child has ended. */
  readonly #children: Map<Run, Promise<void>> = new Map();
  readonly #cleanUps: (() => unknown)[] = [];
  /** Whether the user's code has read `signal`. If it has not, an abort cannot have ended the run early. */
  #heedsSignal: boolean = false;
  #over: boolean = false;
  #lazyOverdue: AbortController | undefined;

  constructor(needs: RunNeeds, name: string, kind: RunKind, parent?: Run) {
    this.#needs = needs;
    this.name = name;
    this.#kind = kind;
    this.#parent = parent;
  }

  get isTick(): boolean {
    return this.#kind === 'tick';
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Whether any code listens for the abort that {@link force} sends, so that forcing might still end the run. */
  get canBeKilled(): boolean {
    const killers = this.#family().flatMap((run) => (run.#kind === 'tick' ? [run.#overdue, run.#stop] : run.#overdue));
    return killers.some(({ signal }) => getEventListeners(signal, 'abort').length > 0);
  }

  /** The names of the children that have not ended, at any depth. */
  get childNames(): string[] {
    return this.#family()
      .filter((run) => run.#kind === 'child')
      .map(({ name }) => name);
  }

  /** Resolves when `work` has ended, then its children, then its clean-ups. It never rejects. */
  async execute(work: WorkerFunction): Promise<void> {
    await this.#call(() => work(this.#createContext()));
    this.cutShort ||= this.#heedsSignal && this.signal.aborted;
    for (let cleanUp = this.#cleanUps.pop(); cleanUp; cleanUp = this.#cleanUps.pop()) await this.#call(cleanUp);
    this.#over = true;
    this.#needs.atWork(this, false);
    if (this.#kind !== 'tick' && !this.signal.aborted) this.#stop.abort(abortReason(`${this.name} has ended`));
  }

  /**
   * Runs one tick as a child of this run, and returns the tick's failure, if any. The tick is aborted when `givenUp`
   * aborts.
   */
  async tick(work: WorkerFunction, givenUp: AbortSignal | undefined): Promise<Failure | undefined> {
    const tick = new Run(this.#needs, this.name, 'tick', this);
    onAbort(givenUp, () => tick.abort(givenUp?.reason));
    this.#needs.atWork(tick, true);
    await this.#adopt(tick, work);
    return tick.failure;
  }

  abort(reason: unknown): void {
    const forks = (run: Run): Run[] => [...run.#children.keys()].filter((child) => child.#kind === 'child');
    for (const run of reachable<Run>([this], forks)) run.#stop.abort(reason);
  }

  /** Aborts both `signal` and `overdue`, for this run and all its ticks and children. */
  force(reason: unknown): void {
    for (const run of this.#family()) {
      run.#stop.abort(reason);
      run.#overdue.abort(reason);
    }
  }

  /** Records the failure on the enclosing worker run or tick, and aborts that run with all its forked children. */
  fail(error: unknown): void {
    const line = [...reachable<Run>([this], (run) => (run.#kind === 'child' ? [run.#parent as Run] : []))];
    const top = line.at(-1) as Run;
    if (top.failure) return;
    top.failure = { error };
    top.abort(abortReason(`${this.name} has failed`));
    if (top.#kind === 'worker') this.#needs.onFailure();
  }

  /** Created on first use: few runs read `overdue`, and an AbortController costs as much as the rest of a run. */
  get #overdue(): AbortController {
    this.#lazyOverdue ??= sharedController();
    return this.#lazyOverdue;
  }

  /** Returns this run and all its descendants. Forks can nest to any depth, so recursion could overflow the stack. */
  #family(): Run[] {
    return [...reachable<Run>([this], (run) => run.#children.keys())];
  }

  /** Calls the run's function or a clean-up, then waits for it and for every child. */
  async #call(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#threw(error);
    }
    // A Map iterator also visits children that are forked during this loop.
    for (const childEnded of this.#children.values()) await childEnded;
  }

  #threw(error: unknown): void {
    const { status, events } = this.#needs;
    if (isAbort(error, this.signal) || isAbort(error, status.draining)) {
      this.cutShort = true;
      return;
    }
    // Logged here because the worker's failure keeps only the first error, and does not name the child that threw it.
    if (this.#kind === 'child') events.logError(`The child ${this.name}`, error);
    else if (this.failure) events.logError(`Worker ${this.name}, as it ended,`, error);
    this.fail(error);
  }

  #createContext(): WorkerContext {
    const { ready, attempt, resumeId, previousExit, intake } = this.#needs;
    const heed = (): AbortSignal => {
      this.#heedsSignal = true;
      return this.signal;
    };
    const overdue = (): AbortSignal => this.#overdue.signal;
    return {
      get signal() {
        return heed();
      },
      get overdue() {
        return overdue();
      },
      ready,
      resumed: () => this.#resumed(heed()),
      defer: (cleanUp) => this.#defer(cleanUp),
      fork: (name, work) => this.#fork(name, work),
      attempt,
      resumeId,
      previousExit,
      ...intake.context,
    };
  }

  /**
   * A run that is waiting for the app to resume must not count as busy, or `suspend()` would wait for it until the
   * timeout.
   */
  async #resumed(signal: AbortSignal): Promise<boolean> {
    const { suspension, intake, atWork } = this.#needs;
    if (suspension.resumption) atWork(this, false);
    else if (!this.#over) atWork(this, true);
    intake.review();
    const goesOn = await resumed(suspension, this.isTick ? (this.#parent as Run).signal : signal);
    if (!this.#over) atWork(this, goesOn || this.isTick);
    return goesOn;
  }

  #defer(given: unknown): void {
    const cleanUp = callable(given, `What ${this.name} gave to defer()`);
    if (!this.#over) this.#cleanUps.push(cleanUp);
    else attempt(cleanUp).catch((error: unknown) => this.#needs.events.logError(`A clean-up of ${this.name}`, error));
  }

  #fork(givenName: unknown, givenWork: unknown): void {
    const name = `${this.#needs.workerName}/${text(givenName, `The name that ${this.name} gave to fork()`)}`;
    const work = callable(givenWork, `What ${this.name} gave to fork()`);
    if (this.#over) {
      const message = `${name} cannot be forked, because ${this.name} has ended. Fork before the run returns.`;
      throw new TidewellError('TIDEWELL_WRONG_STATE', message);
    }
    const child = new Run(this.#needs, name, 'child', this);
    if (this.signal.aborted) child.abort(this.signal.reason);
    if (this.#lazyOverdue?.signal.aborted) child.force(this.#overdue.signal.reason);
    void this.#adopt(child, work);
  }

  #adopt(child: Run, work: WorkerFunction): Promise<void> {
    const ended = deferred();
    // Register the child before calling it, because it may fail or stop its parent synchronously.
    this.#children.set(child, ended.promise);
    const execution = child.execute(work).then(() => {
      this.#children.delete(child);
      this.cutShort ||= child.cutShort;
    });
    ended.resolve(execution);
    return ended.promise;
  }
}

/** Waits while the app is suspended. Resolves to false if `signal` has aborted, and otherwise to true. */
export async function resumed(suspension: Suspension, signal: AbortSignal): Promise<boolean> {
  while (suspension.resumption && !signal.aborted) await settlesBefore(suspension.resumption, signal);
  return !signal.aborted;
}
