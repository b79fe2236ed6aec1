import { getEventListeners } from 'node:events';
import { attempt, deferred } from '../../common/async/promises.js';
import { onAbort, sharedController } from '../../common/async/signals.js';
import { settlesBefore } from '../../common/async/waits.js';
import { abortReason, isAbort, TidewellError, type Failure } from '../../common/errors.js';
import { callable, text } from '../../common/options/checks.js';
import type { Suspension } from '../../extensions/operations/operations.js';
import { reachable, type Events, type RunningIntake, type Status } from '../../lifecycle/index.js';
import type { WorkerContext, WorkerFunction } from './context.js';

/** What a run shares with all its children. */
export interface RunNeeds extends Pick<WorkerContext, 'ready' | 'attempt' | 'resumeId' | 'previousExit'> {
  readonly workerName: string;
  readonly status: Pick<Status, 'draining'>;
  readonly suspension: Suspension;
  readonly events: Events;
  readonly intake: RunningIntake;
  /** Is told whether a run is in a tick, or in an item that it took after `resumed()`. A suspend waits for those. */
  readonly atWork: (run: Run, isAtWork: boolean) => void;
  /** Is told at once when the worker's own run fails, which may be long before that has ended. */
  readonly onFailure: () => void;
}

/** A tick is allowed to finish, so it hears of the stop only when its time is up. Its failure is its own. */
type RunKind = 'worker' | 'tick' | 'child';

/** One call of a worker's function, of a tick or of a child, with its own children and clean-ups. */
export class Run {
  readonly name: string;
  /** Its first failure, or a child's. A child keeps none of its own. */
  failure: Failure | undefined;
  /** Whether an abort may have ended it, or a child, before its work was done. */
  cutShort: boolean = false;
  readonly #needs: RunNeeds;
  readonly #kind: RunKind;
  readonly #parent: Run | undefined;
  readonly #stop: AbortController = sharedController();
  /** Each child, with the promise of its end. */
  readonly #children: Map<Run, Promise<void>> = new Map();
  readonly #cleanUps: (() => unknown)[] = [];
  /** Whether it has looked at its signal. If not, the signal cannot have ended it early. */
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

  /** Whether anything would act on its time being up, and so might still end it. */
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

  /** Runs one tick as a child, and gives its failure. `givenUp` aborts it. */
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

  /** Says that its time is up. */
  force(reason: unknown): void {
    for (const run of this.#family()) {
      run.#stop.abort(reason);
      run.#overdue.abort(reason);
    }
  }

  /** A child's failure is its parent's, up to the worker's own run or the tick, which is aborted with all below it. */
  fail(error: unknown): void {
    const line = [...reachable<Run>([this], (run) => (run.#kind === 'child' ? [run.#parent as Run] : []))];
    const top = line.at(-1) as Run;
    if (top.failure) return;
    top.failure = { error };
    top.abort(abortReason(`${this.name} has failed`));
    if (top.#kind === 'worker') this.#needs.onFailure();
  }

  /** Made on first use: few runs look at it, and it costs as much as the rest of a run. */
  get #overdue(): AbortController {
    this.#lazyOverdue ??= sharedController();
    return this.#lazyOverdue;
  }

  /** It and everything below it. Each child may fork the next, to any depth, so this must not recurse. */
  #family(): Run[] {
    return [...reachable<Run>([this], (run) => run.#children.keys())];
  }

  /** Calls its function or a clean-up, and waits for that and for every child. */
  async #call(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#threw(error);
    }
    // A child that is forked meanwhile is reached too.
    for (const childEnded of this.#children.values()) await childEnded;
  }

  #threw(error: unknown): void {
    const { status, events } = this.#needs;
    if (isAbort(error, this.signal) || isAbort(error, status.draining)) {
      this.cutShort = true;
      return;
    }
    // The worker's own report has only the first error, and not which child it came from.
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

  /** One that waits for the app to resume is not at work, or a suspend would wait for it in vain. */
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
    // It is listed before it is called, as it may fail, or have its parent stopped, at once.
    this.#children.set(child, ended.promise);
    const execution = child.execute(work).then(() => {
      this.#children.delete(child);
      this.cutShort ||= child.cutShort;
    });
    ended.resolve(execution);
    return ended.promise;
  }
}

/** Waits while the app is suspended, and gives whether `signal` still lets the work go on. */
export async function resumed(suspension: Suspension, signal: AbortSignal): Promise<boolean> {
  while (suspension.resumption && !signal.aborted) await settlesBefore(suspension.resumption, signal);
  return !signal.aborted;
}
