import { pause, settlesBefore } from '../../common/async/waits.js';
import { messageOf } from '../../common/errors.js';
import type { CronSchedule } from '../../common/intakes.js';
import { LIMITS } from '../../common/limits.js';
import { latestTick } from '../../common/options/cron.js';
import { formatMs } from '../../common/options/duration.js';
import type { Basics, RunningIntake } from '../../lifecycle/index.js';
import type { PreviousTerm, TickStore } from './lease-store.js';

/** A stored tick that is further ahead than this many milliseconds came from a wrong clock, and is ignored. */
const LARGEST_SKEW: number = 60_000;

type StoredTick = Awaited<ReturnType<TickStore['read']>>;

/** One uninterrupted period in which this process is the leader of a lease. */
export interface Term {
  readonly lease: string;
  readonly fencingToken: number;
  readonly previous: PreviousTerm;
  readonly store: TickStore;
  /** Aborts when the lease is lost or released. */
  readonly over: AbortSignal;
}

/**
 * Runs a cron tick that was missed while the lease had no leader. Each tick's time is stored before the tick begins, so
 * no tick runs twice. There is one instance for each schedule and term.
 */
export class CatchUp {
  readonly #basics: Basics;
  readonly #term: Term;
  readonly #schedule: CronSchedule;
  readonly #intake: RunningIntake;
  /** The option `catchUp`: a missed tick that is older than this many milliseconds is skipped. */
  readonly #limit: number;
  /** Ticks up to this time count as done and must not run. It is `undefined` until the store has answered. */
  #doneUpTo: number | undefined;
  #opening: Promise<boolean> | undefined;
  #isClaiming: boolean = false;
  /** Whether the ticks from before this term have been run or logged. */
  #hasCaughtUp: boolean = false;

  constructor(basics: Basics, term: Term, schedule: CronSchedule, intake: RunningIntake, limit: number) {
    this.#basics = basics;
    this.#term = term;
    this.#schedule = schedule;
    this.#intake = intake;
    this.#limit = limit;
  }

  /**
   * Runs the latest missed tick, once the schedule's intake is open. The lease calls this after each successful poll of
   * its store.
   */
  async review(): Promise<void> {
    const { events, status } = this.#basics;
    if (this.#hasCaughtUp || !(await this.#open())) return;
    const mayRun = this.#intake.state === 'open' && !this.#term.over.aborted && !status.goingDown;
    if (this.#hasCaughtUp || !mayRun) return;
    const { name, calendar, runMissed } = this.#schedule;
    const now = Date.now();
    const due = latestTick(calendar, Math.min(this.#doneUpTo ?? now, now), now);
    if (due !== undefined && now - due > this.#limit)
      return this.#logMissedBefore(now + 1, `older than catchUp (${formatMs(this.#limit)})`);
    this.#logMissedBefore(due ?? now, 'a later tick runs instead');
    if (due === undefined) return;
    events.emit({
      type: 'notice',
      message: `${name} catches up on its tick of ${timeOf(due)}, which no replica has run`,
    });
    runMissed(due);
  }

  async claim(due: number): Promise<boolean> {
    if (this.#isClaiming) return this.#leaveOut(due, "the lease's store has not yet confirmed the previous tick");
    this.#isClaiming = true;
    try {
      if (!(await this.#open())) return this.#leaveOut(due, "the lease's store did not answer");
      if (due <= (this.#doneUpTo ?? due)) return false;
      this.#logMissedBefore(due, 'a later tick runs instead');
      this.#doneUpTo = due;
      const isStored = await this.#untilAnswered(() => this.#write(due));
      this.#intake.review();
      return (
        (isStored && !this.#term.over.aborted) || this.#leaveOut(due, "the lease's store did not confirm it in time")
      );
    } finally {
      this.#isClaiming = false;
    }
  }

  /**
   * Reads the last tick that earlier leaders ran, and stores it under this term. Resolves to whether that write
   * succeeded.
   */
  #open(): Promise<boolean> {
    const { lease, previous, store } = this.#term;
    this.#opening ??= this.#untilAnswered(async () => {
      this.#doneUpTo ??= this.#resumeFrom(await store.read(lease, this.#schedule.name), previous);
      return this.#write(this.#doneUpTo);
    });
    return this.#opening;
  }

  #resumeFrom(stored: StoredTick, previous: PreviousTerm): number {
    const time = doneUpTo(stored, previous);
    const unknown = stored && this.#describeTicks(stored.time, time);
    const message = `${this.#schedule.name} does not catch up on its ${unknown}. The previous leader did not record its ticks, or the lease's store was restarted, so it is not known whether another replica ran the schedule then`;
    if (unknown) this.#basics.events.warn(message);
    return time;
  }

  #write(time: number): Promise<boolean> {
    const { lease, fencingToken, store } = this.#term;
    return store.write(lease, this.#schedule.name, fencingToken, time);
  }

  /**
   * Retries a failing store call until the term ends. A call that hangs is not retried, because it still occupies a
   * connection.
   */
  async #untilAnswered(call: () => Promise<boolean>): Promise<boolean> {
    const { events, status } = this.#basics;
    const { over } = this.#term;
    for (let attempt = 1; !over.aborted; attempt++) {
      try {
        const answer = call();
        return (await settlesBefore(answer, over)) && (await answer);
      } catch (error) {
        if (attempt === 1) events.warn(`The tick of ${this.#schedule.name} could not be stored: ${messageOf(error)}`);
        if (status.goingDown) break;
        await pause(LIMITS.leasePoll, over);
      }
    }
    return false;
  }

  /** Logs, once in a term, the ticks before `time` that no replica has run. */
  #logMissedBefore(time: number, why: string): void {
    if (this.#hasCaughtUp) return;
    this.#hasCaughtUp = true;
    const ticks = this.#describeTicks(this.#doneUpTo ?? time, time - 1);
    if (ticks) this.#basics.events.warn(`${this.#schedule.name} skips its ${ticks}, which no replica has run: ${why}`);
  }

  /** Describes the ticks after `since`, up to and including `until`. Returns `undefined` if there are none. */
  #describeTicks(since: number, until: number): string | undefined {
    const { calendar } = this.#schedule;
    const first = calendar(since);
    if (first === undefined || first > until) return undefined;
    const last = latestTick(calendar, since, until) ?? first;
    return last === first ? `tick of ${timeOf(first)}` : `ticks from ${timeOf(first)} to ${timeOf(last)}`;
  }

  #leaveOut(due: number, why: string): false {
    this.#basics.events.warn(
      `${this.#schedule.name} skips its tick of ${timeOf(due)}, because ${why}. If a leader runs the tick later, that replica will log it`,
    );
    return false;
  }
}

/**
 * Returns the time up to which ticks count as done. If the previous leader stored no ticks, as older releases do not,
 * it may have run any tick until its lease ended.
 */
function doneUpTo(stored: StoredTick, previous: PreviousTerm): number {
  const now = Date.now();
  const storedTime = stored && stored.time < now + LARGEST_SKEW ? stored.time : undefined;
  if (storedTime !== undefined && stored?.term === previous.term) return storedTime;
  return Math.max(storedTime ?? 0, Math.min(previous.endedAt ?? now, now));
}

function timeOf(time: number): string {
  return new Date(time).toISOString();
}
