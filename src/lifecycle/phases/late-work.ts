import type { Pending } from '../../common/async/steps.js';
import type { Component } from '../graph/component.js';
import { timeLeft, type Budget } from '../state/limits.js';
import type { Streams } from '../work/streams.js';
import type { TrackedWork } from '../work/tracked-work.js';
import type { WorkList } from '../work/work.js';
import { allFinished, waitForWork, type WaitNeeds } from './wait-for-work.js';

interface Needs extends WaitNeeds {
  readonly work: TrackedWork;
  readonly streams: Streams;
}

function holdsHooks(list: WorkList): boolean {
  return list.size > 0 && !list.overran;
}

function explain(limit: string, what: string): string {
  return `Work that was tracked after the drain ran out of time after ${limit}, which ${what}. Make it shorter, or raise shutdownTimeout.`;
}

/** The waits, between the hooks of the stop, for work that the drain has left, or that was begun after it. */
export class LateWork {
  readonly #needs: Needs;
  /** Any number of hooks may be waiting for the same work. */
  #sharedWait: Pending;
  /** A source that goes on after its close would cost each hook a round, so the rounds get the time of a stream. */
  #roundsEnd: number | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Waits for what this provider's hooks and workers have tracked. */
  ofProvider(component: Component, budget: Budget): Pending {
    const list = this.#needs.work.ofProvider(component);
    if (!list || !holdsHooks(list)) return undefined;
    return waitForWork(this.#needs, { finished: list.finished(), parts: [list], limit: timeLeft(budget), explain });
  }

  /** Waits for what belongs to no provider, and so may be using any. */
  ofAnyone(deadline: number): Pending {
    const { work, streams } = this.#needs;
    this.#roundsEnd ??= performance.now() + streams.limit;
    if (performance.now() <= this.#roundsEnd) work.admitStragglers();
    if (!holdsHooks(work.ofApp) && !holdsHooks(work.ofNoProvider)) return undefined;
    this.#sharedWait ??= this.#waitForShared(timeLeft({ deadline, followed: true }));
    return this.#sharedWait;
  }

  /** Waits for whatever is left after the last hook. */
  async ofEveryone(deadline: number): Promise<void> {
    const { settings, work } = this.#needs;
    work.admitStragglers();
    if (work.unfinished().length > 0) {
      const limit = Math.min(settings.drainTimeout, timeLeft({ deadline, followed: false }));
      await waitForWork(this.#needs, { finished: allFinished(() => work.lists), parts: [work], limit, explain });
    }
    work.dropStragglers();
  }

  async #waitForShared(limit: number): Promise<void> {
    const { work } = this.#needs;
    const parts = [work.ofApp, work.ofNoProvider].filter((list) => !list.overran);
    await waitForWork(this.#needs, { finished: allFinished(() => parts), parts, limit, explain });
    this.#sharedWait = undefined;
  }
}
