import { deferred, type Deferred } from '../../common/async/promises.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import type { Failure } from '../../common/errors.js';
import type { Calendar } from '../../common/options/cron.js';
import { timeoutError } from '../../lifecycle/hooks/call.js';
import type { Status } from '../../lifecycle/state/status.js';
import type { Origins } from '../../lifecycle/work/origins.js';
import { Work, type Origin, type WorkList } from '../../lifecycle/work/work.js';
import type { WorkerContext, WorkerFunction } from './context.js';
import { resumed, type Run } from './run.js';

/** Timers do not follow the wall clock, so a long wait for a time of day looks at that clock again this often. */
const CLOCK_CHECK: number = 30_000;

/** When ticks are due. */
export interface Schedule {
  /** Resolves when the next is due, or when `signal` aborts. Ticks that a slow one overran are left out. */
  next(signal: AbortSignal): Promise<void>;
}

/** A tick that falls due while the app is suspended runs when it resumes, and the intervals count from then. */
export function everyInterval(interval: number, status: Status): Schedule {
  let lastBegan: number | undefined;
  return {
    async next(signal) {
      const elapsed = lastBegan === undefined ? 0 : performance.now() - lastBegan;
      await pause(interval - (elapsed % interval), signal);
      await resumed(status, signal);
      lastBegan = performance.now();
    },
  };
}

/** A tick that falls due while the app is suspended is left out. */
export function byCalendar(calendar: Calendar): Schedule {
  let due = 0;
  return {
    async next(signal) {
      // A clock that is set back must not repeat a tick.
      due = calendar(Math.max(Date.now(), due)) ?? Infinity;
      while (Date.now() < due && !signal.aborted) await pause(Math.min(due - Date.now(), CLOCK_CHECK), signal);
    },
  };
}

/** The worker whose ticks they are. */
export interface Ticker {
  readonly name: string;
  readonly origin: Origin;
  readonly list: WorkList;
  readonly timeout: number;
  /** Is told how each tick ended. It throws if that is to end the run. */
  ticked(failure: Failure | undefined): void;
}

/** Runs the app's ticks, and knows which are at work. */
export class Ticks {
  readonly #status: Status;
  readonly #origins: Origins;
  readonly #atWork: Map<Ticker, Deferred<void>> = new Map();

  constructor(status: Status, origins: Origins) {
    this.#status = status;
    this.#origins = origins;
  }

  /** The workers that are in a tick. */
  get names(): string[] {
    return [...this.#atWork.keys()].map(({ name }) => name);
  }

  /** Calls `tick` on its schedule until the run is aborted. */
  async repeat(ticker: Ticker, run: Run, schedule: Schedule, tick: WorkerFunction): Promise<void> {
    for (;;) {
      await schedule.next(run.signal);
      if (run.signal.aborted) return;
      if (this.#status.suspended) continue;
      const failure = await this.#origins.follow(ticker.origin, () => this.#tick(ticker, run, tick));
      ticker.ticked(failure);
    }
  }

  /** Waits for the ticks that are at work, except the one that asks, and gives an error for each that takes too long. */
  async finish(asker: Origin | undefined): Promise<unknown[]> {
    const { draining } = this.#status;
    const errors: unknown[] = [];
    const waits = [...this.#atWork].map(async ([{ name, origin, timeout }, resting]) => {
      if (origin === asker) return;
      const inTime = await settlesWithin(resting.promise, timeout, draining);
      if (!inTime && !draining.aborted) errors.push(timeoutError(`A tick of ${name}`, timeout));
    });
    await Promise.all(waits);
    return errors;
  }

  async #tick(ticker: Ticker, run: Run, tick: WorkerFunction): Promise<Failure | undefined> {
    let isOver = false;
    // A tick that waits for the app to resume is not at work, or a suspend would wait for it in vain.
    const restUntilResumed: WorkerContext['resumed'] = async () => {
      if (this.#status.suspended && !isOver) this.#rest(ticker);
      const goesOn = await resumed(this.#status, run.signal);
      if (!isOver) this.#work(ticker);
      return goesOn;
    };
    this.#work(ticker);
    const piece = new Work(ticker.name).join(ticker.list);
    const failure = await run.tick((context) => tick({ ...context, resumed: restUntilResumed }));
    piece.end();
    isOver = true;
    this.#rest(ticker);
    return failure;
  }

  #work(ticker: Ticker): void {
    if (!this.#atWork.has(ticker)) this.#atWork.set(ticker, deferred());
  }

  #rest(ticker: Ticker): void {
    this.#atWork.get(ticker)?.resolve();
    this.#atWork.delete(ticker);
  }
}
