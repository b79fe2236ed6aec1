import { deferred, type Deferred } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import type { Failure } from '../../common/errors.js';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Calendar } from '../../common/options/cron.js';
import { formatMs } from '../../common/options/duration.js';
import type { Suspension } from '../../extensions/operations/operations.js';
import { timeoutError, Work, type Core, type Origin, type RunningIntake } from '../../lifecycle/index.js';
import type { WorkerFunction } from './context.js';
import { resumed, type Run, type RunNeeds } from './run.js';

/** Timers ignore changes to the wall clock, so a cron schedule checks the clock this often while it waits. */
const CLOCK_CHECK: number = 30_000;

/** Decides when a scheduled worker's ticks are due. */
export interface Schedule {
  /**
   * Waits until the next tick is due, or `signal` aborts, and returns the due time. Ticks that fell due while a slow
   * tick was running are skipped.
   */
  next(signal: AbortSignal): Promise<Date>;
  /** Set for a cron schedule under a lease. Each tick is claimed first, so that two replicas do not both run it. */
  readonly claims?: TickClaims | undefined;
}

/**
 * A fixed-interval schedule. A tick that falls due while the app is suspended runs on resume, and later intervals count
 * from then.
 */
export function everyInterval(interval: number, suspension: Suspension): Schedule {
  let lastBegan: number | undefined;
  return {
    async next(signal) {
      const elapsed = lastBegan === undefined ? 0 : performance.now() - lastBegan;
      await pause(interval - (elapsed % interval), signal);
      await resumed(suspension, signal);
      lastBegan = performance.now();
      return new Date();
    },
  };
}

/** A cron schedule. A tick that falls due while the app is suspended is skipped. */
export function byCalendar(
  calendar: Calendar,
  claimsFor: (runMissed: CronSchedule['runMissed']) => TickClaims | undefined,
): Schedule {
  let due = 0;
  /** The due time of a tick that no replica ran, and that this replica should now catch up on. */
  let missed: number | undefined;
  let wakeUp: Deferred<void> | undefined;
  return {
    claims: claimsFor((time) => {
      missed = time;
      wakeUp?.resolve();
    }),
    async next(signal) {
      // A clock that is set back must not repeat a tick.
      const upcoming = calendar(Math.max(Date.now(), due)) ?? Infinity;
      while (missed === undefined && Date.now() < upcoming && !signal.aborted) {
        wakeUp = deferred();
        await settlesWithin(wakeUp.promise, Math.min(upcoming - Date.now(), CLOCK_CHECK), signal);
      }
      due = missed ?? upcoming;
      missed = undefined;
      return new Date(due);
    },
  };
}

/** A worker, as {@link Ticks} sees it. */
export interface Ticker {
  readonly name: string;
  /** The root, in the work tree, of all work that the worker's current run starts. */
  readonly origin: Origin | undefined;
  readonly intake: RunningIntake;
  readonly timeout: number;
  /** Called with the result of each tick. Throws if the tick's failure should end the worker's run. */
  ticked(failure: Failure | undefined): void;
}

/**
 * Runs the app's ticks, and tracks which workers are busy with a tick or an item, so that `suspend()` can wait for
 * them.
 */
export class Ticks {
  readonly #core: Core;
  readonly #atWork: Map<Run, { readonly ticker: Ticker; readonly rested: Deferred<void> }> = new Map();

  constructor(core: Core) {
    this.#core = core;
  }

  /** The names of the workers that are running a tick. */
  get names(): string[] {
    return [...this.#atWork.keys()].filter(({ isTick }) => isTick).map(({ name }) => name);
  }

  trackerFor(ticker: Ticker): RunNeeds['atWork'] {
    return (run, isAtWork) => {
      const entry = this.#atWork.get(run);
      if (isAtWork) return void this.#atWork.set(run, entry ?? { ticker, rested: deferred() });
      entry?.rested.resolve();
      this.#atWork.delete(run);
    };
  }

  /** Calls `tick` on its schedule until the run is aborted. */
  async repeat(ticker: Ticker, origin: Origin, run: Run, schedule: Schedule, tick: WorkerFunction): Promise<void> {
    const { intake } = ticker;
    const { origins } = this.#core;
    const { claims } = schedule;
    onAbort(run.signal, () => claims?.close());
    for (;;) {
      const scheduledAt = await schedule.next(run.signal);
      if (run.signal.aborted) return;
      if (!intake.takesWork) continue;
      const piece = intake.list(new Work(ticker.name));
      const work: WorkerFunction = (context) => tick({ ...context, scheduledAt });
      const claimedWork: WorkerFunction = async (context) =>
        (await claims?.claim(scheduledAt.getTime())) && work(context);
      const failure = await origins.runAsWork(origin, () =>
        run.tick(claims ? claimedWork : work, intake.guards.length > 0 ? piece.signal : undefined),
      );
      intake.end(piece, failure);
      if (failure && intake.checksFailures) await intake.lookIntoFailure();
      ticker.ticked(failure);
    }
  }

  /**
   * Waits for every busy worker except the calling one, and returns an error for each tick that exceeds its timeout.
   */
  async finish(): Promise<unknown[]> {
    const { status, events, origins } = this.#core;
    const callers = origins.callers();
    const errors: unknown[] = [];
    const waits = [...this.#atWork].map(async ([run, { ticker, rested }]) => {
      const { timeout } = ticker;
      const isCaller = callers.some((caller) => caller === ticker.origin);
      if (isCaller || (await settlesWithin(rested.promise, timeout, status.draining)) || status.goingDown) return;
      if (run.isTick) errors.push(timeoutError(`A tick of ${run.name}`, timeout));
      // Only a warning, because the worker may be idle and waiting for its next item.
      else
        events.warn(
          `${run.name} has not come back to resumed() within ${formatMs(timeout)}, so the app suspends without waiting for it`,
        );
    });
    await Promise.all(waits);
    return errors;
  }
}
