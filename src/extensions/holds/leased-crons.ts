import { sharedController } from '../../common/async/signals.js';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import type { Basics, RunningIntake } from '../../lifecycle/index.js';
import { CatchUp, type Term } from './catch-up.js';
import type { LeaseStore } from './lease-store.js';

interface LeasedCron {
  readonly begin: (term: Term) => CatchUp;
  /** It is there during a term, if the store keeps ticks. */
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

  /** Stores that a term has run no tick, before it is given back unused. Otherwise the next holder could not tell. */
  async passOn(
    lease: string,
    fencingToken: number,
    { ticks: store }: LeaseStore,
    intakes: Iterable<RunningIntake>,
  ): Promise<void> {
    const previous = store?.termBefore(lease, fencingToken);
    if (!store || !previous) return;
    // A schedule that has not begun yet is not in `#crons`, but has its intake's name.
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
