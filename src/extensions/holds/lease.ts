import { hostname } from 'node:os';
import { backoff } from '../../common/async/backoff.js';
import { attempt, noop } from '../../common/async/promises.js';
import { after, unrefTimer } from '../../common/async/timers.js';
import { settlesWithin, until } from '../../common/async/waits.js';
import { abortReason, messageOf, TidewellError, type Failure } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import type { Undo } from '../../common/patch/patch.js';
import { listOf } from '../../common/text.js';
import type { Basics, IntakeGuard, RunningIntake } from '../../lifecycle/index.js';
import type { LeaseStore } from './lease-store.js';
import { LeasedCrons } from './leased-crons.js';

/** Fractions of the `ttl`: the time between two calls to the store, the timeout of a call, and how long a renewal is trusted. */
const CALL_EVERY: number = 1 / 5;
const CALL_LIMIT: number = 1 / 3;
const RELIED_ON: number = 2 / 3;

/** The longest backoff between calls to a store that does not answer, as a multiple of the `ttl`. */
const LONGEST_SILENCE: number = 16;

/** Acquires and renews one lease, and keeps the lease's intakes paused while this process is not the leader. */
export class Lease implements IntakeGuard {
  readonly name: string;
  readonly crons: LeasedCrons;
  fencingToken: number | undefined;
  /** The failure of the last call to the store, if it failed. */
  trouble: Failure | undefined;
  readonly #needs: Basics;
  readonly #intakes: Set<RunningIntake> = new Set();
  #store: LeaseStore | undefined;
  /** When the lease counts as lost unless it is renewed, on the clock of `performance.now()`. */
  #reliedOnUntil: number = 0;
  #isCalling: boolean = false;
  /** How many calls have timed out since the store last answered. */
  #unanswered: number = 0;
  #isEnding: boolean = false;
  /** The pending `acquire` call. If the lease is granted too late to be used, this also covers releasing it again. */
  #acquiring: Promise<unknown> | undefined;
  /** Since when running work has been the only reason that this process cannot release the lease, or acquire it. */
  #blockedSince: number | undefined;
  #cancelCall: Undo = noop;
  #cancelExpiry: Undo = noop;

  constructor(needs: Basics, name: string) {
    this.#needs = needs;
    this.name = name;
    this.crons = new LeasedCrons(needs);
  }

  add(intake: RunningIntake): void {
    this.#intakes.add(intake);
    intake.guards.push(this);
    if (this.fencingToken === undefined) intake.hold('lease', `it waits for the lease ${this.name}`);
  }

  remove(intake: RunningIntake): void {
    // The intake's running work still needs the lease.
    void intake.work.finished().then(() => this.#intakes.delete(intake));
  }

  begin(store: LeaseStore): void {
    this.#store = store;
    this.wantsWork();
  }

  context(): { fencingToken: number | undefined } {
    return { fencingToken: this.fencingToken };
  }

  forbidsWork(): boolean {
    return this.fencingToken === undefined || this.#isEnding;
  }

  /** Asks the store for the lease now, without waiting for the next poll. */
  wantsWork(): void {
    if (this.#store && !this.#isCalling && this.fencingToken === undefined) void this.#poll(this.#store);
  }

  /** Checks for expiry before each piece of work. After the process was frozen, work may begin before the expiry timer fires. */
  review(): void {
    if (performance.now() >= this.#reliedOnUntil) this.#lose('could not be renewed in time');
  }

  /** Releases the lease once its intakes' work has ended. If the work does not end in time, the lease is left to expire. */
  async end(): Promise<void> {
    this.#isEnding = true;
    const intakes = [...this.#intakes];
    const limit = Math.max(0, ...intakes.map(({ source }) => source.timeout?.() ?? 0)) + LIMITS.killedWorker;
    for (const intake of intakes) intake.hold('lease', 'the app is stopping');
    await until(() => this.fencingToken === undefined || this.#isIdle, performance.now() + limit);
    if (this.#isIdle) await this.#release();
    const acquiring = this.#acquiring;
    this.stop();
    // A pending `acquire` may still win the lease, which must then be released before the store's client closes.
    if (acquiring) await settlesWithin(acquiring, LIMITS.leaseRelease);
  }

  stop(): void {
    this.#lose('is no longer renewed');
    this.#store = undefined;
    this.#cancelCall();
  }

  get #isWanted(): boolean {
    return !this.#isEnding && [...this.#intakes].some(wantsLease);
  }

  get #isIdle(): boolean {
    return [...this.#intakes].every(({ work, source }) => work.size === 0 && !source.isRunning?.());
  }

  async #poll(store: LeaseStore): Promise<void> {
    const { status, events } = this.#needs;
    this.#cancelCall();
    this.#isCalling = true;
    try {
      if (this.fencingToken !== undefined) await this.#renewOrRelease(store, this.fencingToken);
      else if (this.#isWanted && !status.goingDown) await this.#acquireOnceIdle(store);
      this.trouble = undefined;
      this.crons.review();
    } catch (error) {
      const isNews = messageOf(error) !== (this.trouble && messageOf(this.trouble.error));
      if (isNews && this.#store) events.logError(`The lease ${this.name}`, error);
      this.trouble = { error };
    }
    this.#isCalling = false;
    if (!this.#store) return;
    // A process that is waiting for the lease must stay alive, and this timer may be its only open handle.
    const startTimer = this.#isWanted ? after : unrefTimer;
    this.#cancelCall = startTimer(this.#timeToNextCall(store), () => void this.#poll(store));
  }

  /** Backs off after unanswered calls, because each of them may tie up a connection of the app's pool. */
  #timeToNextCall({ ttl }: LeaseStore): number {
    if (this.#unanswered < 2) return Math.min(ttl * CALL_EVERY, LIMITS.leasePoll);
    return backoff(ttl, this.#unanswered - 2, ttl * LONGEST_SILENCE);
  }

  async #inTime<T>(call: Promise<T>, { ttl }: LeaseStore): Promise<T> {
    const answered = (): void => {
      this.#unanswered = 0;
      this.wantsWork();
    };
    call.then(answered, answered);
    if (await settlesWithin(call, ttl * CALL_LIMIT)) return call;
    this.#unanswered++;
    throw new TidewellError(
      'TIDEWELL_TIMEOUT',
      `Its store did not answer within ${formatMs(ttl * CALL_LIMIT)}. Check that the store is up and that its connection pool is not full.`,
    );
  }

  /**
   * Acquires the lease only after the work from this process's previous term has ended, so that the two terms' work
   * cannot overlap.
   */
  async #acquireOnceIdle(store: LeaseStore): Promise<void> {
    if (this.#isIdle) return this.#acquire(store);
    if (!this.#isBlockedFor(store.ttl * CALL_LIMIT)) return;
    throw new TidewellError(
      'TIDEWELL_WRONG_STATE',
      `This process cannot ask for it, because ${this.#runningWork} is still running from before the lease was lost. Give that work a time limit, or set stalledAfter.`,
    );
  }

  #isBlockedFor(ms: number): boolean {
    this.#blockedSince ??= performance.now();
    return performance.now() - this.#blockedSince >= ms;
  }

  get #runningWork(): string {
    const namesOf = ({ name, work, source }: RunningIntake): string[] =>
      source.isRunning?.() ? [name] : work.pieces().map((piece) => piece.name);
    return listOf([...this.#intakes].flatMap(namesOf));
  }

  async #acquire(store: LeaseStore): Promise<void> {
    this.#blockedSince = undefined;
    const sentAt = performance.now();
    const isOfUse = (): boolean => !this.#isEnding && performance.now() < sentAt + store.ttl * CALL_LIMIT;
    const acquired = attempt(() => store.acquire(this.name, `${hostname()}:${process.pid}`)).then(async (token) => {
      if (token === undefined) return;
      if (!isOfUse())
        return this.crons.passOn(this.name, token, store, this.#intakes).then(() => store.release(this.name, token));
      this.fencingToken = token;
      this.#relyOn(store, sentAt);
      this.crons.beginTerm(this.name, token, store);
      for (const intake of this.#intakes) intake.release('lease', `this process has the lease ${this.name}`);
    });
    this.#acquiring = acquired;
    await this.#inTime(acquired, store).finally(() => (this.#acquiring = undefined));
  }

  async #renewOrRelease(store: LeaseStore, token: number): Promise<void> {
    if (!this.#isWanted && this.#isIdle) return this.#release();
    const isInOutage =
      !this.#isWanted && !this.#isEnding && [...this.#intakes].some(({ heldBy }) => heldBy.has('outage'));
    if (!isInOutage) this.#blockedSince = undefined;
    else if (this.#isBlockedFor(store.ttl)) return this.#leaveToExpire();
    const sentAt = performance.now();
    const isStillLeader = await this.#inTime(
      attempt(() => store.renew(this.name, token)),
      store,
    );
    if (this.fencingToken !== token) return;
    if (isStillLeader) this.#relyOn(store, sentAt);
    else this.#lose('has gone to another process, or has run out');
  }

  /**
   * Stops renewing, so that work which hangs on a failed dependency does not keep the lease from a healthy replica. The
   * lease is not released, which leaves the aborted work time to end.
   */
  #leaveToExpire(): void {
    const { events } = this.#needs;
    events.warn(`The lease ${this.name} is left to expire, because ${this.#runningWork} is still running in an outage`);
    this.#lose('is no longer renewed');
  }

  /**
   * Restarts the expiry timer. It counts from `sentAt`, because the store cannot have started the `ttl` before the call
   * was sent.
   */
  #relyOn({ ttl }: LeaseStore, sentAt: number): void {
    this.#reliedOnUntil = sentAt + ttl * RELIED_ON;
    this.#cancelExpiry();
    this.#cancelExpiry = unrefTimer(this.#reliedOnUntil - performance.now(), () =>
      this.#lose('could not be renewed in time'),
    );
  }

  async #release(): Promise<void> {
    const { fencingToken, name } = this;
    if (fencingToken === undefined) return;
    this.#lose('was handed on');
    await settlesWithin(
      attempt(() => this.#store?.release(name, fencingToken)),
      LIMITS.leaseRelease,
    );
  }

  #lose(how: string): void {
    if (this.fencingToken === undefined) return;
    const reason = `the lease ${this.name} ${how}`;
    this.fencingToken = undefined;
    this.#blockedSince = undefined;
    this.#cancelExpiry();
    this.crons.endTerm();
    for (const intake of this.#intakes) {
      intake.hold('lease', reason);
      for (const work of intake.work.pieces()) work.abort(abortReason(`Its work is given up, as ${reason}`));
    }
  }
}

/** Whether the intake would take work if it had its lease. */
function wantsLease({ heldBy, wanted, source }: RunningIntake): boolean {
  const hasOtherHold = [...heldBy].some((hold) => hold !== 'lease');
  return !hasOtherHold && wanted !== 'closed' && (source.wouldRun?.() ?? true);
}
