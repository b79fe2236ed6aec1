import { sharedController } from '../../common/async/signals.js';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Basics, RunningIntake } from '../../lifecycle/index.js';
import { CatchUp, type Term } from './catch-up.js';
import type { LeaseStore } from './lease-store.js';

interface LeasedCron {
  readonly begin: (term: Term) => CatchUp;
  /**
   * The catch-up of the current or latest term. It is `undefined` before the first term, or if the store keeps no
   * ticks.
   */
  catchUp: CatchUp | undefined;
}

/** The cron schedules of one lease. Each gets a new `CatchUp` for each term. */
export class LeasedCrons {
  readonly #basics: Basics;
  readonly #crons: Set<LeasedCron> = new Set();
  #term: Term | undefined;
  #over: AbortController | undefined;

  constructor(basics: Basics) {
    this.#basics = basics;
  }

  add(schedule: CronSchedule, intake: RunningIntake, limit: number): TickClaims {
    const begin = (term: Term): CatchUp => new CatchUp(this.#basics, term, schedule, intake, limit);
    const cron: LeasedCron = { begin, catchUp: this.#term && begin(this.#term) };
    this.#crons.add(cron);
    void cron.catchUp?.review();
    return {
      claim: (due) => cron.catchUp?.claim(due) ?? Promise.resolve(true),
      close: () => void this.#crons.delete(cron),
    };
  }

  beginTerm(lease: string, fencingToken: number, { ticks: store }: LeaseStore): void {
    const previous = store?.termBefore(lease, fencingToken);
    if (!store || !previous) return;
    this.#over = sharedController();
    const term = { lease, fencingToken, previous, store, over: this.#over.signal };
    this.#term = term;
    for (const cron of this.#crons) cron.catchUp = cron.begin(term);
  }

  /**
   * Copies the stored ticks to a term that is about to be released unused. Otherwise the next leader could not tell
   * that the term ran no tick.
   */
  async passOn(
    lease: string,
    fencingToken: number,
    { ticks: store }: LeaseStore,
    intakes: Iterable<RunningIntake>,
  ): Promise<void> {
    const previous = store?.termBefore(lease, fencingToken);
    if (!store || !previous) return;
    // Go by the intakes, because a schedule that has not begun yet is not in `#crons`. A schedule has the same name as
    // its intake.
    const carryOver = async ({ name }: RunningIntake): Promise<void> => {
      const stored = await store.read(lease, name);
      if (stored && stored.term === previous.term) await store.write(lease, name, fencingToken, stored.time);
    };
    await Promise.allSettled([...intakes].map(carryOver));
  }

  review(): void {
    for (const { catchUp } of this.#crons) void catchUp?.review();
  }

  /** The schedules keep their last `CatchUp`, which from now on refuses every claim. */
  endTerm(): void {
    this.#over?.abort();
    this.#term = undefined;
  }
}
