import { backoff } from '../../common/async/backoff.js';
import { attempt, isThenable, noop } from '../../common/async/promises.js';
import { SignalContext } from '../../common/async/signal-context.js';
import { after, whileSlow } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { Watchers } from '../../common/async/watchers.js';
import type { Failure } from '../../common/errors.js';
import { formatMs } from '../../common/options/duration.js';
import type { CheckedRules } from '../../common/options/intake-rules.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Component } from '../graph/component.js';
import type { Core } from '../state/core.js';
import type { Cut, Hold, IntakeSnapshot, IntakeState } from '../state/events.js';
import { LIMITS } from '../state/limits.js';
import { nextStep, STATE_AFTER, type IntakeStep, type SourceState, type Wanted } from './intake-steps.js';
import type { Losses } from './losses.js';
import type { Origins } from './origins.js';
import type { TrackedWork } from './tracked-work.js';
import { Work, WorkList, type OpenWork } from './work.js';

/** When an intake closes: as readiness flips, after the drain delay, or when its owner says so. */
export type CloseOn = 'drain' | 'listeners' | 'owner';

/** What brings the work, and how it is told to begin and to stop. One with no `open` is taken to be open already. */
export interface IntakeSource extends Partial<Record<IntakeStep, () => unknown>> {
  readonly name: string;
  readonly closeOn: CloseOn;
  readonly abort?: (reason: Error) => unknown;
  readonly canBeHeld?: boolean;
  /** Its own options. */
  readonly rules?: CheckedRules;
  /** Whose dependencies its work needs. */
  readonly provider?: Component | Promise<Component | undefined>;
  readonly probe?: () => unknown;
  /** For a worker: whether it is one that would run, whether it is running, and how long it may take to end. */
  readonly wouldRun?: () => boolean;
  readonly isRunning?: () => boolean;
  readonly timeout?: () => number;
  /** For one that opens by itself, such as a server. Without an answer, the state is the usual one. */
  readonly state?: () => IntakeState | undefined;
  /** The pieces that it counts by itself, as a server does its requests. */
  readonly ownWork?: () => { name: string; since: number }[];
  /** Those of them that have not begun their replies. */
  readonly unanswered?: () => { name: string; since: number }[];
  /** Names what its `close` is waiting for. */
  readonly unfinished?: () => Cut[];
}

/** What a piece of work is given. */
export interface WorkContext {
  /** Aborts only if the stop runs out of time for this work, or its lease is lost. */
  readonly signal: AbortSignal;
  /** Under a lease, a number that is higher for each new holder. */
  readonly fencingToken?: number;
}

export interface IntakeNeeds extends Core {
  readonly origins: Origins;
  readonly work: TrackedWork;
  readonly losses: Losses;
  readonly workBegan: () => void;
  /** An `open` has failed during the start, or a `close` during the stop. */
  readonly failed: (name: string, began: number, error: unknown) => void;
}

/** What is left, with each piece of work, of the memory of a longer one. */
const FORGETTING: number = 0.99;

/** One intake: it keeps its source in step with the app and the holds, and lists the work that this brings. */
export class RunningIntake implements OpenWork {
  name: string;
  readonly source: IntakeSource;
  readonly list: WorkList = new WorkList(() => this.noteFinished());
  readonly heldBy: Set<Hold> = new Set();
  /** Its own, with those that the app's options give it. */
  rules: CheckedRules = {};
  lease: { readonly fencingToken: number | undefined; review(): void; ask(): void } | undefined;
  /** Runs the probes that it relies on, and holds it if one is down. */
  checkAfterFailure: (() => Promise<void>) | undefined;
  /** About the longest that its work has lately taken. */
  usualMs: number = 0;
  /** The call of its source that is under way. */
  stepName: string | undefined;
  readonly #needs: IntakeNeeds;
  readonly #watchers: Watchers = new Watchers();
  #sourceState: SourceState;
  #hasOpened: boolean = false;
  #mayOpen: boolean = false;
  #isClosing: boolean = false;
  /** Whether the stop no longer waits for its source: the time is up, or that may be waiting for the stop's caller. */
  #isGivenUp: boolean = false;
  /** Whether its source has been told to take no more, and has yet to say that it is done. */
  #isStopping: boolean = false;
  #wasTooLate: boolean = false;
  /** Whether the call that is under way has been named for taking long. */
  #isStepSlow: boolean = false;
  #openingFailure: Failure | undefined;
  #failedOpenings: number = 0;
  #cancelRetry: Undo | undefined;
  /** How many pieces wait to begin. */
  #waiting: number = 0;
  /** How many failures are being looked into. */
  #checks: number = 0;
  #lastFinishedAt: number | null = null;
  #failuresInARow: number = 0;

  constructor(needs: IntakeNeeds, source: IntakeSource) {
    this.#needs = needs;
    this.source = source;
    this.name = source.name;
    this.#sourceState = source.open ? 'closed' : 'open';
  }

  get state(): IntakeState {
    if (this.#isClosing) return this.#hasClosed && this.list.size === 0 ? 'closed' : 'closing';
    const own = this.source.state?.();
    if (this.heldBy.size > 0 && own !== 'closed') return 'held';
    const isOpen = this.#mayOpen && this.#sourceState === 'open' && !this.#isStopping;
    return own ?? (isOpen ? 'open' : 'idle');
  }

  /** Why it could not be opened, until it has been. */
  get trouble(): Failure | undefined {
    const isKeptShut = this.#isStepSlow && this.#wanted === 'open';
    return isKeptShut ? { error: new Error(`${this.stepName} has not returned`) } : this.#openingFailure;
  }

  get running(): number {
    return this.list.size + (this.source.ownWork?.().length ?? 0);
  }

  get pieces(): { name: string; since: number }[] {
    return [...this.list, ...(this.source.ownWork?.() ?? [])];
  }

  get isIdle(): boolean {
    return this.list.size === 0 && !this.source.isRunning?.();
  }

  /** Whether its source is to take no work. Under `suspend()`, a worker goes on, and waits in `resumed()`. */
  get isSourceHeld(): boolean {
    const waitsItOut = this.source.closeOn === 'owner' && this.heldBy.has('suspend()');
    return this.heldBy.size > (waitsItOut ? 1 : 0);
  }

  /** Whether a piece of work may begin now. */
  get takesWork(): boolean {
    this.lease?.review();
    return this.heldBy.size === 0 && this.#checks === 0;
  }

  /** Whether it would take work, if a hold that can end did. */
  get awaitsRelease(): boolean {
    return this.#wanted === 'held' && !this.heldBy.has('role') && (this.source.wouldRun?.() ?? true);
  }

  /** Whether it would take work, if it had its lease. */
  get wantsLease(): boolean {
    const hasOtherHold = [...this.heldBy].some((hold) => hold !== 'lease');
    return !hasOtherHold && !this.#isClosing && (this.source.wouldRun?.() ?? true);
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

  /** Resolves when its first `open` has ended, for better or worse. */
  open(): Promise<unknown> {
    this.#mayOpen = true;
    this.#advance();
    return this.#when(() => this.stepName === undefined);
  }

  close(): void {
    this.#isClosing = true;
    this.#cancelRetry?.();
    this.#advance();
  }

  /** Resolves when its source has closed. Its work may still be running. */
  closed(): Promise<unknown> {
    return this.#when(() => this.#hasClosed);
  }

  idle(): Promise<unknown> {
    return this.#when(() => this.list.size === 0);
  }

  /** Resolves when it is idle, or no longer held. `reason` is for the log. */
  hold(hold: Hold, reason: string): Promise<unknown> {
    const { work: caller, current } = this.#needs.origins;
    const isNew = !this.heldBy.has(hold);
    this.heldBy.add(hold);
    if (isNew) this.#changed(hold, reason);
    // A worker that asks cannot wait for its own end.
    if (current?.worker?.list === this.list) return Promise.resolve();
    return this.#when(() => {
      const ownPieces = caller?.isIn(this.list) ? 1 : 0;
      // The source may be waiting for the very work that is held back, or that asks.
      const hasStopped = this.stepName === undefined || this.#waiting + ownPieces > 0;
      return !this.heldBy.has(hold) || (hasStopped && this.list.size === ownPieces);
    });
  }

  release(hold: Hold, reason: string): void {
    if (!this.heldBy.delete(hold)) return;
    this.#changed(hold, reason);
    this.lease?.ask();
  }

  /** Finds out, before it takes more work, whether a failure came from an outage. It never rejects. */
  async lookIntoFailure(): Promise<void> {
    this.#checks++;
    await this.checkAfterFailure?.();
    this.#checks--;
    this.#watchers.notify();
  }

  /** Calls `task` as a piece of its work, once it is open. */
  run<T>(name: string, task: (context: WorkContext) => T | PromiseLike<T>): Promise<T> {
    if (this.#letsWorkIn) return this.#run(name, task);
    // A caller that takes no notice of its work's result is not to crash the app for a refusal.
    const result: Promise<T> = this.#runOnceOpen(name, task, () => void result.catch(noop));
    return result;
  }

  begin(name: string): Work {
    this.noteBegun();
    return this.#needs.work.take(name).join(this.list);
  }

  /** Lists a tick or an event, which a stop waits for as its worker's run. */
  beginForWorker(name: string): Work {
    this.noteBegun();
    return new Work(name).join(this.list);
  }

  end(work: Work, failure?: Failure): void {
    const { events } = this.#needs;
    if (work.isOver) return;
    const durationMs = performance.now() - work.since;
    if (!work.isStream) this.usualMs = Math.max(durationMs, this.usualMs * FORGETTING);
    this.#failuresInARow = failure ? this.#failuresInARow + 1 : 0;
    work.end();
    if (events.heardByApp)
      events.emit({ type: 'work:end', intake: this.name, name: work.name, ok: !failure, durationMs, ...failure });
  }

  noteBegun(): void {
    this.#needs.workBegan();
  }

  noteFinished(): void {
    this.#lastFinishedAt = Date.now();
    this.#watchers.notify();
  }

  unfinished(): Cut[] {
    if (this.source.unfinished) return this.source.unfinished();
    // With work running, that is what the source waits for.
    const isStuck = this.#isClosing && !this.#hasClosed && this.list.unfinished().length === 0;
    return isStuck ? [{ kind: 'work', name: this.stepName ?? this.name }] : [];
  }

  cut(reason: Error): void {
    this.close();
    const { status, events, work } = this.#needs;
    const { abort } = this.source;
    // What a worker does through it has that worker's time.
    const hasWorkLeft = !this.#hasClosed || [...this.list].some((piece) => !piece.origin?.worker?.isAtWork());
    this.#giveUpOnSource();
    if (!abort || !hasWorkLeft) return;
    const name = `${this.name}.abort`;
    const aborting = attempt(() => abort(reason)).catch((error: unknown) => events.logError(name, error));
    if (!status.terminated)
      void new Work(name).join(work.ofNoProvider).during(() => settlesWithin(aborting, LIMITS.abort));
  }

  #changed(hold: Hold, reason: string): void {
    const { status, events } = this.#needs;
    const { name, heldBy } = this;
    if (!status.goingDown)
      events.emit({ type: 'hold', name, hold, held: heldBy.has(hold), reason, heldBy: [...heldBy] });
    this.#advance();
  }

  get #wanted(): Wanted {
    if (this.#isClosing) return 'closed';
    if (!this.#mayOpen) return 'idle';
    return this.isSourceHeld ? 'held' : 'open';
  }

  get #hasClosed(): boolean {
    return this.#isGivenUp || (this.#sourceState === 'closed' && this.stepName === undefined);
  }

  get #isOpenToWork(): boolean {
    return this.#hasOpened && this.takesWork && !this.#needs.status.ended;
  }

  /** What running work hands over to is part of that work, and is never held back. */
  get #letsWorkIn(): boolean {
    if (this.#isOpenToWork) return true;
    const { work: caller } = this.#needs.origins;
    return caller?.isIn(this.list) ?? false;
  }

  #run<T>(name: string, task: (context: WorkContext) => T | PromiseLike<T>): Promise<T> {
    const work = this.begin(name);
    const worker = work.origin?.worker;
    if (worker) work.join(worker.list);
    work.onExcused = this.#giveUpOnSource;
    const context = new SignalContext(work);
    if (this.lease) Object.assign(context, { fencingToken: this.lease.fencingToken });
    const call = (): T | PromiseLike<T> => task(context);
    return this.#needs.origins.follow(
      work,
      this.checkAfterFailure ? () => this.#watchForFailure(call) : call,
      (failure) => this.end(work, failure),
    );
  }

  /** Its source hears of a failure only after the check, as it would otherwise fetch the next piece. */
  async #watchForFailure<T>(call: () => T | PromiseLike<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      await this.#needs.origins.run(undefined, () => this.lookIntoFailure());
      throw error;
    }
  }

  async #runOnceOpen<T>(
    name: string,
    task: (context: WorkContext) => T | PromiseLike<T>,
    refusing: () => void,
  ): Promise<T> {
    const { status, events, losses } = this.#needs;
    const isDecided = (): boolean => this.#isOpenToWork || this.#isClosing || status.ended;
    // The source had taken it before it knew of the hold, and may have no way to give it back.
    const wasInFlight = (this.#isStopping || this.#checks > 0) && this.#hasOpened;
    this.#waiting++;
    this.#watchers.notify();
    // It may be held again before this goes on.
    do await this.#when(isDecided);
    while (!isDecided());
    this.#waiting--;
    if (this.#isOpenToWork || (wasInFlight && !status.ended && !this.heldBy.has('lease'))) return this.#run(name, task);
    if (!status.ended) losses.add('neverBegun', name);
    else if (!this.#wasTooLate)
      events.warn(
        `${name} came after the app had stopped, and was refused. Have ${this.name}.close wait for its last poll`,
      );
    this.#wasTooLate = status.ended;
    refusing();
    throw status.wrongState(`${name} was not begun`, 'Have its source deliver it again.');
  }

  #when(condition: () => boolean): Promise<unknown> {
    return this.#watchers.until(() => condition() || undefined);
  }

  readonly #giveUpOnSource = (): void => {
    this.#isGivenUp = true;
    this.#watchers.notify();
  };

  /** Makes the next call of the source, unless one is under way. */
  #advance(): void {
    // A source may bring its first work, and wait for that, before its `open` returns.
    if (this.#wanted === 'open') this.#hasOpened = true;
    const step = nextStep(this.#sourceState, this.#wanted, this.source);
    const waitsToRetry = this.#wanted === 'open' && this.#cancelRetry !== undefined;
    if (step && this.stepName === undefined && !waitsToRetry) void this.#take(step);
    this.#watchers.notify();
  }

  async #take(step: IntakeStep): Promise<void> {
    const { origins } = this.#needs;
    const name = `${this.name}.${step}`;
    const began = performance.now();
    this.stepName = name;
    const cancelWarning = this.#warnIfSlow(name);
    try {
      // Its consumer is nobody's work, whoever has it opened.
      const result = origins.run(undefined, () => this.source[step]?.());
      this.#isStopping = STATE_AFTER[step] !== 'open' && isThenable(result);
      await result;
      this.#sourceState = STATE_AFTER[step];
      this.#openingFailure = undefined;
      this.#failedOpenings = 0;
    } catch (error) {
      this.#stepFailed(step, began, error);
    }
    cancelWarning();
    this.#isStepSlow = false;
    this.#isStopping = false;
    this.stepName = undefined;
    this.#advance();
  }

  /** In a stop, the drain names what is slow. */
  #warnIfSlow(name: string): Undo {
    const { settings, events } = this.#needs;
    if (this.#isClosing || !this.source.canBeHeld || this.source.closeOn === 'owner') return noop;
    return whileSlow(settings.slowHookAfter, (elapsedMs) => {
      const mayAwaitHeldWork = this.#isStopping && this.#waiting > 0;
      if (this.#isClosing || mayAwaitHeldWork) return;
      this.#isStepSlow = true;
      events.warn(`${name} is still running after ${formatMs(elapsedMs)}`);
    });
  }

  #stepFailed(step: IntakeStep, began: number, error: unknown): void {
    const { status, events, failed } = this.#needs;
    const name = `${this.name}.${step}`;
    const opens = STATE_AFTER[step] === 'open';
    // Whatever a source that failed to stop still brings is held back, or waited for.
    if (!opens) this.#sourceState = STATE_AFTER[step];
    const isFatal = opens ? !status.wasReady && !status.goingDown : this.#isClosing;
    if (isFatal) failed(name, began, error);
    else events.logError(name, error);
    if (!opens || this.#isClosing) return;
    this.#openingFailure = { error };
    this.#cancelRetry = after(backoff(LIMITS.firstReopening, this.#failedOpenings, LIMITS.longestBackoff), () => {
      this.#cancelRetry = undefined;
      this.#advance();
    });
    this.#failedOpenings++;
  }
}
