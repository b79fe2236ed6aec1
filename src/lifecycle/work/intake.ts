import { attempt, noop } from '../../common/async/promises.js';
import { settlesWithin } from '../../common/async/waits.js';
import { Watchers } from '../../common/async/watchers.js';
import type { Failure } from '../../common/errors.js';
import type { Cut, Hold, IntakeSnapshot, IntakeState } from '../../common/events.js';
import type { NamedWork, WorkContext } from '../../common/intakes.js';
import type { Undo } from '../../common/patch/patch.js';
import { listOf } from '../../common/text.js';
import type { Wanted } from './intake-steps.js';
import type { Loss, Losses } from './losses.js';
import { WorkGroup, type OpenWork } from './queries.js';
import { SourceDriver, type IntakeSource, type SourceNeeds } from './source.js';
import type { WorkTree } from './work-tree.js';
import type { Work } from './work.js';

/** The shutdown hooks wait this many milliseconds for a source's `abort`, which may be handing work back. */
const ABORT_TIMEOUT: number = 1000;

/** Decay factor of `usualMs`. */
const DECAY: number = 0.99;

const NEVER_BEGUN: Loss = (names) =>
  `${listOf(names)} was waiting for its intake to open, and was never begun. Its caller has been told.`;

type Task<T> = (work: Work) => T | PromiseLike<T>;

/** Lets an extension control when one intake takes work. */
export interface IntakeGuard {
  /** Is called just before work begins. It may hold the intake. */
  review?(): void;
  /** Is called when the intake has work to do, or when one of its holds has ended. */
  wantsWork?(): void;
  /** Whether even the work that the source had fetched before a hold must not run. */
  forbidsWork?(): boolean;
  /** Returns fields to add to the context of each piece. */
  context?(): Omit<WorkContext, 'signal'>;
  /** Is awaited after a piece has failed, before more work begins. It may hold the intake, and must not reject. */
  afterFailure?(): Promise<void>;
}

export interface IntakeNeeds extends SourceNeeds {
  readonly work: WorkTree;
  readonly losses: Losses;
  readonly workBegan: () => void;
}

/** One intake: the gate between a source and the app. It lets work in while it is open and not held, and lists that work. */
export class RunningIntake implements OpenWork {
  name: string;
  readonly source: IntakeSource;
  readonly work: WorkGroup = new WorkGroup(() => this.noteFinished());
  readonly heldBy: Set<Hold> = new Set();
  readonly guards: IntakeGuard[] = [];
  readonly driver: SourceDriver;
  /** About the longest time that a recent piece has taken. */
  usualMs: number = 0;
  /** Whether the drain leaves the source running when the time is up. The extension that sets this must wait for the source. */
  outlastsDrain: boolean = false;
  /** How many pieces are waiting for the intake to open. */
  waiting: number = 0;
  readonly #needs: IntakeNeeds;
  readonly #watchers: Watchers = new Watchers();
  readonly #waits: Map<string, Promise<unknown>> = new Map();
  /** This intake's jobs that are awaiting the `pause()` of any intake. A pause does not wait for them, as they would wait for each other. */
  readonly #askers: WorkGroup = new WorkGroup();
  /** Whether the app has opened or closed the intake. Holds do not change this. */
  #stage: 'idle' | 'open' | 'closed' = 'idle';
  #hasOpened: boolean = false;
  /** Whether the stop no longer waits for the source: the time is up, or the source may be waiting for the stop's caller. */
  #isGivenUp: boolean = false;
  #hasWarnedOfLateWork: boolean = false;
  /** How many failures the guards' `afterFailure` is still checking. */
  #checks: number = 0;
  #lastFinishedAt: number | null = null;
  #failuresInARow: number = 0;

  constructor(needs: IntakeNeeds, source: IntakeSource) {
    this.#needs = needs;
    this.source = source;
    this.name = source.name;
    this.driver = new SourceDriver(needs, this, () => this.#watchers.notify());
  }

  get state(): IntakeState {
    if (this.#stage === 'closed') return this.#hasClosed && this.work.size === 0 ? 'closed' : 'closing';
    const ownState = this.source.state?.();
    if (this.heldBy.size > 0 && ownState !== 'closed') return 'held';
    return ownState ?? (this.#stage === 'open' && this.driver.isOpen ? 'open' : 'idle');
  }

  /** The state that the source should be in. */
  get wanted(): Wanted {
    return this.#stage === 'open' && this.isSourceHeld ? 'held' : this.#stage;
  }

  get isSourceHeld(): boolean {
    const { staysOpenUnder } = this.source;
    const ignoredHolds = staysOpenUnder && this.heldBy.has(staysOpenUnder) ? 1 : 0;
    return this.heldBy.size > ignoredHolds;
  }

  /** Whether a piece of work may begin now. */
  get takesWork(): boolean {
    this.review();
    return this.heldBy.size === 0 && this.#checks === 0;
  }

  /** The intake's running work, including the work that the source counts by itself. */
  get pieces(): NamedWork[] {
    return [...this.work.pieces(), ...(this.source.pending?.() ?? [])];
  }

  get running(): number {
    return this.work.size + (this.source.pending?.().length ?? 0);
  }

  /** The fields that the guards add to the context of each piece. */
  get context(): Omit<WorkContext, 'signal'> {
    return Object.assign({}, ...this.guards.map((guard) => guard.context?.())) as Omit<WorkContext, 'signal'>;
  }

  get checksFailures(): boolean {
    return this.guards.some((guard) => guard.afterFailure !== undefined);
  }

  describe(): IntakeSnapshot {
    const began = this.pieces.map(({ since }) => since);
    const oldest = began.reduce((one, other) => Math.min(one, other), Infinity);
    return {
      name: this.name,
      state: this.state,
      heldBy: [...this.heldBy],
      running: began.length,
      oldestMs: began.length > 0 ? performance.now() - oldest : null,
      lastFinishedAt: this.#lastFinishedAt,
      failuresInARow: this.#failuresInARow,
    };
  }

  /** Resolves when the source's first `open` has succeeded or failed. */
  open(): Promise<unknown> {
    if (this.#stage === 'idle') this.#stage = 'open';
    this.#advance();
    return this.#when('step ended', () => this.driver.stepName === undefined);
  }

  close(): void {
    this.#stage = 'closed';
    this.#advance();
  }

  /** Resolves when the source has closed. Its work may still be running. */
  closed(): Promise<unknown> {
    return this.#when('closed', () => this.#hasClosed);
  }

  /** Keeps new work back until {@link release}. `reason` is for the log. */
  hold(hold: Hold, reason: string): void {
    if (this.heldBy.has(hold)) return;
    this.heldBy.add(hold);
    this.#holdChanged(hold, reason);
  }

  release(hold: Hold, reason: string): void {
    if (!this.heldBy.delete(hold)) return;
    this.#holdChanged(hold, reason);
    this.askForWork();
  }

  /**
   * Resolves when the source has paused and the running work has ended, or when the hold is released. If an intake's work
   * is the caller, the wait leaves out that work and all other work that is waiting here, as they would wait for each other.
   */
  idleUnder(hold: Hold): Promise<unknown> {
    const { origins } = this.#needs;
    // The caller is the source itself, which cannot wait for its own pause.
    if (origins.current?.intake === this) return Promise.resolve();
    const askers = origins.callers().filter((caller) => caller !== origins.current && caller.intake);
    const removers = askers.map((asker) => (asker.intake as RunningIntake).#addAsker(asker));
    const skipsAskers = askers.length > 0;
    const idle = this.#when(`${hold} ${skipsAskers}`, () => {
      const skipped = skipsAskers ? this.#askers.size : 0;
      // The source's `pause` may be waiting for work that is held back or skipped.
      const hasPaused = this.driver.stepName === undefined || this.waiting + skipped > 0;
      return !this.heldBy.has(hold) || (hasPaused && this.work.size === skipped);
    });
    return idle.then(() => removers.forEach((remove) => remove()));
  }

  review(): void {
    for (const guard of this.guards) guard.review?.();
  }

  askForWork(): void {
    for (const guard of this.guards) guard.wantsWork?.();
  }

  /** Calls each guard's `afterFailure`. No work begins meanwhile. */
  async lookIntoFailure(): Promise<void> {
    this.#checks++;
    for (const guard of this.guards) await guard.afterFailure?.();
    this.#checks--;
    this.#watchers.notify();
  }

  /** Calls `task` as a piece of this intake's work, once the intake is open. */
  run<T>(name: string, task: Task<T>): Promise<T> {
    if (this.#letsWorkIn) return this.#run(name, task);
    // A refusal must not crash an app that ignores the result of its work.
    const result: Promise<T> = this.#runOnceOpen(name, task, () => void result.catch(noop));
    return result;
  }

  /** Adds a piece that the stop waits for, whether or not the intake is open. */
  begin(name: string): Work {
    const { status, work } = this.#needs;
    const isExpected = this.source.worksInDrain === true && !status.drained;
    return this.list(work.take(name, isExpected));
  }

  /** Lists a piece as this intake's work. That does not change who waits for the piece. */
  list(work: Work): Work {
    this.#needs.workBegan();
    return work.join(this.work);
  }

  end(work: Work, failure?: Failure): void {
    const { events } = this.#needs;
    if (work.isOver) return;
    const durationMs = performance.now() - work.since;
    if (!work.isOpenEnded) this.usualMs = Math.max(durationMs, this.usualMs * DECAY);
    this.#failuresInARow = failure ? this.#failuresInARow + 1 : 0;
    work.end();
    if (events.heardByUser)
      events.emit({ type: 'work:end', intake: this.name, name: work.name, ok: !failure, durationMs, ...failure });
  }

  noteFinished(): void {
    this.#lastFinishedAt = Date.now();
    this.#watchers.notify();
  }

  /** Names a `close` that hangs. While work is running, the drain names that work instead. */
  unfinished(): Cut[] {
    if (this.source.unfinished) return this.source.unfinished();
    if (this.source.isWaitingForOthers?.()) return [];
    const isStuck = this.#stage === 'closed' && !this.#hasClosed && this.work.unfinished().length === 0;
    return isStuck ? [{ kind: 'work', name: this.driver.stepName ?? this.name }] : [];
  }

  cut(reason: Error): void {
    this.close();
    const { status, events, work } = this.#needs;
    const { abort } = this.source;
    const hasWorkToAbort = !this.#hasClosed || this.work.pieces().some(({ hasTimeLeft }) => !hasTimeLeft);
    this.#giveUpOnSource();
    if (!abort || !hasWorkToAbort) return;
    const name = `${this.name}.abort`;
    const aborting = attempt(() => abort(reason)).catch((error: unknown) => events.logError(name, error));
    if (!status.terminated) void work.add(name, 'stop').during(() => settlesWithin(aborting, ABORT_TIMEOUT));
  }

  get #hasClosed(): boolean {
    return this.#isGivenUp || this.driver.hasClosed;
  }

  get #isOpenToWork(): boolean {
    return this.#hasOpened && this.takesWork && !this.#needs.status.ended;
  }

  /** A piece that the intake's own running work begins is part of that work, so it is never held back. */
  get #letsWorkIn(): boolean {
    if (this.#isOpenToWork) return true;
    if (this.source.finishesDelivered && this.#hasOpened && !this.#needs.status.ended) return true;
    const { work: caller } = this.#needs.origins;
    return caller?.isIn(this.work) ?? false;
  }

  /** Returns the function to call when the wait is over. A piece may be waiting for several intakes. */
  #addAsker(work: Work): Undo {
    work.holdsAwaited++;
    work.join(this.#askers);
    this.#watchers.notify();
    return () => {
      work.holdsAwaited--;
      if (work.holdsAwaited === 0) work.leave(this.#askers);
    };
  }

  #holdChanged(hold: Hold, reason: string): void {
    const { status, events } = this.#needs;
    const { name, heldBy } = this;
    if (!status.goingDown)
      events.emit({ type: 'hold', name, hold, held: heldBy.has(hold), reason, heldBy: [...heldBy] });
    this.#advance();
  }

  #advance(): void {
    // A source may bring its first piece, and wait for it, before its `open` returns.
    if (this.wanted === 'open') this.#hasOpened = true;
    this.driver.advance();
  }

  #run<T>(name: string, task: Task<T>): Promise<T> {
    const work = this.begin(name);
    work.origin?.options.adopt?.(work);
    work.intake = this;
    work.onSkipped = this.#giveUpOnSource;
    const call = (): T | PromiseLike<T> => task(work);
    const checkedCall = this.checksFailures ? (): Promise<T> => this.#checkIfItFails(call) : call;
    return this.#needs.origins.runAsWork(work, checkedCall, (failure) => this.end(work, failure));
  }

  /** The source gets the rejection only after the check, because it would otherwise fetch the next piece. */
  async #checkIfItFails<T>(call: () => T | PromiseLike<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      await this.#needs.origins.run(undefined, () => this.lookIntoFailure());
      throw error;
    }
  }

  async #runOnceOpen<T>(name: string, task: Task<T>, beforeRefusal: () => void): Promise<T> {
    const { status } = this.#needs;
    // The source fetched this piece before it knew of the hold, and may have no way to give it back.
    const wasInFlight = (this.driver.isStopping || this.#checks > 0) && this.#hasOpened;
    const isDecided = (): boolean => this.#isOpenToWork || this.#stage === 'closed' || status.ended;
    this.waiting++;
    this.#watchers.notify();
    // The intake may be held again before this function resumes.
    do await this.#when('open or closed', isDecided);
    while (!isDecided());
    this.waiting--;
    const mayFinish = wasInFlight && !status.ended && !this.guards.some((guard) => guard.forbidsWork?.());
    if (this.#isOpenToWork || mayFinish) return this.#run(name, task);
    this.#reportRefusal(name);
    beforeRefusal();
    throw status.wrongState(`${name} was not begun`, 'Have its source deliver it again.');
  }

  #reportRefusal(name: string): void {
    const { status, events, losses } = this.#needs;
    if (!status.ended) return losses.add(NEVER_BEGUN, name);
    if (this.#hasWarnedOfLateWork) return;
    this.#hasWarnedOfLateWork = true;
    events.warn(
      `${name} came after the app had stopped, and was refused. Have ${this.name}.close wait for its last poll`,
    );
  }

  /** Waits with the same `key` share one promise, so that each change checks the condition once, however many callers wait. */
  #when(key: string, condition: () => boolean): Promise<unknown> {
    if (condition()) return Promise.resolve();
    const shared =
      this.#waits.get(key) ?? this.#watchers.until(() => (condition() ? this.#waits.delete(key) : undefined));
    this.#waits.set(key, shared);
    return shared;
  }

  readonly #giveUpOnSource = (): void => {
    this.#isGivenUp = true;
    this.#watchers.notify();
  };
}
