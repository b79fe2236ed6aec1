import { latestTick, type Calendar } from '../../../common/options/cron.js';
import type { Intake } from '../../../index.js';
import type { IntegrationApp } from '../integration.js';

/** A `DateTime` of luxon. */
interface DateTime {
  readonly zone?: unknown;
  valueOf(): number;
}

/** A job of the cron package, on which @nestjs/schedule is built. */
export interface CronJob {
  readonly _callbacks?: object[];
  /** The job's timer sets this before each tick. A manual `fireOnTick()` does not. */
  readonly lastExecution?: Date | null;
  readonly runOnce?: boolean;
  /** Before version 4, this is called `running`. */
  readonly isActive?: boolean;
  readonly running?: boolean;
  readonly cronTime?: { getNextDateFrom?(start: Date, zone: unknown): DateTime };
  stop(): unknown;
  fireOnTick(): unknown;
  nextDates(count: number): DateTime[];
}

export interface CatchUp {
  /** Whether Tidewell is firing the job right now, to catch up on a tick that no replica ran. */
  readonly isCatchingUp: boolean;
  /** Wraps the tick that is being fired, so that it runs only if no other replica has begun it. */
  claimed(tick: () => unknown): () => Promise<unknown>;
}

/** A job's timer may fire this many milliseconds before its time. */
const EARLY_TIMER: number = 50;

/** Returns the longest gap in ms between the next few ticks. Gaps can differ, as they do for `0,1 3 * * *`. */
export function periodOf(job: CronJob): number {
  const times = job.nextDates(4).map(Number);
  return Math.max(...times.slice(1).map((time, index) => time - (times[index] as number)));
}

/**
 * Sets up the catching up of missed ticks. Returns `undefined` if the job has no lease or does not repeat, or if this
 * version of cron cannot compute past tick times.
 */
export function catchUpOf(app: IntegrationApp, intake: Intake, job: CronJob): CatchUp | undefined {
  if (job.runOnce || !job.cronTime?.getNextDateFrom) return undefined;
  // Only a job's own dates show the zone, which may come from `timeZone` or from `utcOffset`.
  const calendar: Calendar = (time) =>
    job.cronTime?.getNextDateFrom?.(new Date(time), job.nextDates(1)[0]?.zone).valueOf();
  let missed: number | undefined;
  const runMissed = (due: number): void => {
    // The app may have stopped the job, or declared it as disabled.
    if (!(job.isActive ?? job.running)) return;
    missed = due;
    job.fireOnTick();
    missed = undefined;
  };
  const claims = app.claimsOf(intake, { name: intake.name, calendar, runMissed });
  if (!claims) return undefined;
  return {
    get isCatchingUp() {
      return missed !== undefined;
    },
    claimed(tick) {
      const now = Date.now();
      const due = missed ?? latestTick(calendar, 0, now + EARLY_TIMER) ?? now;
      return async () => (await claims.claim(due)) && tick();
    },
  };
}
