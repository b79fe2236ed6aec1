import { hostname } from 'node:os';
import { backoff } from '../../common/async/backoff.js';
import { attempt, noop } from '../../common/async/promises.js';
import { after, unrefTimer } from '../../common/async/timers.js';
import { settlesWithin, until } from '../../common/async/waits.js';
import { abortReason, messageOf, TidewellError, type Failure } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Basics, IntakeGuard, RunningIntake } from '../../lifecycle/index.js';
import type { LeaseStore } from './lease-store.js';

/** Fractions of the `ttl`: the time between two calls to the store, the timeout of a call, and how long a renewal is trusted. */
const CALL_EVERY: number = 1 / 5;
const CALL_LIMIT: number = 1 / 3;
const RELIED_ON: number = 2 / 3;

/** The longest backoff between calls to a store that does not answer, as a multiple of the `ttl`. */
const LONGEST_SILENCE: number = 16;

/** One lease, and the intakes that are held while this process does not have it. */
export class Lease implements IntakeGuard {
  readonly name: string;
  fencingToken: number | undefined;
  /** The failure of the last call to the store, if it failed. */
  trouble: Failure | undefined;
  readonly #needs: Basics;
  readonly #intakes: Set<RunningIntake> = new Set();
  #store: LeaseStore | undefined;
  /** When the lease counts as lost unless it is renewed, on the clock of `performance.now()`. */
  #reliedOnUntil: number = 0;
  #isCalling: boolean = false;
  /** How many calls have run out of time since the store last answered one. */
  #unanswered: number = 0;
  #isEnding: boolean = false;
  #cancelCall: Undo = noop;
  #cancelExpiry: Undo = noop;

  constructor(needs: Basics, name: string) {
    this.#needs = needs;
    this.name = name;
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
    if (this.#store && !this.#isCalling && this.fencingToken === undefined) void this.#keep(this.#store);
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
    this.stop();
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

  async #keep(store: LeaseStore): Promise<void> {
    const { status, events } = this.#needs;
    this.#cancelCall();
    this.#isCalling = true;
    try {
      if (this.fencingToken !== undefined) await this.#renewOrRelease(store, this.fencingToken);
      // Work left over from the last time this process held the lease must end before the lease is acquired again.
      else if (this.#isWanted && this.#isIdle && !status.goingDown) await this.#acquire(store);
      this.trouble = undefined;
    } catch (error) {
      const isNews = messageOf(error) !== (this.trouble && messageOf(this.trouble.error));
      if (isNews && this.#store) events.logError(`The lease ${this.name}`, error);
      this.trouble = { error };
    }
    this.#isCalling = false;
    if (!this.#store) return;
    // A process that is waiting for the lease must stay alive, and this timer may be all that it has.
    const startTimer = this.#isWanted ? after : unrefTimer;
    this.#cancelCall = startTimer(this.#timeToNextCall(store), () => void this.#keep(store));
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
      `Its store did not answer within ${formatMs(ttl * CALL_LIMIT)}. See whether that is up, and its pool not full.`,
    );
  }

  async #acquire(store: LeaseStore): Promise<void> {
    const sentAt = performance.now();
    const isOfUse = (): boolean => !this.#isEnding && performance.now() < sentAt + store.ttl * CALL_LIMIT;
    const acquired = attempt(() => store.acquire(this.name, `${hostname()}:${process.pid}`)).then(async (token) => {
      if (token === undefined) return;
      if (!isOfUse()) return store.release(this.name, token);
      this.fencingToken = token;
      this.#relyOn(store, sentAt);
      for (const intake of this.#intakes) intake.release('lease', `this process has the lease ${this.name}`);
    });
    await this.#inTime(acquired, store);
  }

  async #renewOrRelease(store: LeaseStore, token: number): Promise<void> {
    if (!this.#isWanted && this.#isIdle) return this.#release();
    const sentAt = performance.now();
    const isHeld = await this.#inTime(
      attempt(() => store.renew(this.name, token)),
      store,
    );
    if (this.fencingToken !== token) return;
    if (isHeld) this.#relyOn(store, sentAt);
    else this.#lose('has gone to another process, or has run out');
  }

  /** Counts from `sentAt`, because the store cannot have started the `ttl` before the call was sent. */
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
    this.#cancelExpiry();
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
