import type { Pending, Steps } from '../../common/async/steps.js';
import type { Component } from '../graph/component.js';
import { timeLeft, type TimeBudget } from '../state/budget.js';
import type { WorkQuery } from '../work/queries.js';
import type { WorkTree } from '../work/work-tree.js';
import { waitForWork, type WaitNeeds } from './wait-for-work.js';

function explain(limit: string, what: string): string {
  return `Work that was tracked after the drain ran out of time after ${limit}, which ${what}. Make it shorter, or raise shutdownTimeout.`;
}

/** The waits between the shutdown hooks, for work that outlasted the drain or began after it. */
export class LateWork {
  readonly #needs: WaitNeeds;
  readonly #work: WorkTree;
  /** Any number of hooks may be waiting for the app's work. They share one wait, so that it is logged and cut once. */
  #sharedWait: Pending;

  constructor(needs: WaitNeeds, work: WorkTree) {
    this.#needs = needs;
    this.#work = work;
  }

  /** Waits for the work that one provider owns. */
  waitForProvider(component: Component, budget: TimeBudget): Pending {
    if (this.#work.isEmpty) return undefined;
    const owned = this.#work.worthWaitingFor(component);
    if (owned.size === 0) return undefined;
    return waitForWork(this.#needs, { finished: owned.finished(), parts: [owned], limit: timeLeft(budget), explain });
  }

  /** Waits for the work that no provider owns, which may be using any provider. */
  waitForApp(deadline: number): Pending {
    if (this.#work.isEmpty) return undefined;
    const shared = this.#work.worthWaitingFor('app', 'stop');
    const waitsForStragglers = this.#waitsForStragglers;
    if (shared.size === 0 && !waitsForStragglers) return undefined;
    this.#sharedWait ??= this.#waitForShared(shared, timeLeft({ deadline, hasSuccessor: true }), waitsForStragglers);
    return this.#sharedWait;
  }

  /** As {@link waitForApp}, just before a hook begins. */
  *beforeHook(deadline: number): Steps {
    const { stragglers } = this.#work;
    yield this.waitForApp(deadline);
    stragglers.hookBegins();
  }

  /** Waits for all the work that is left after the last hook. */
  async waitForRest(deadline: number): Promise<void> {
    const { settings, status } = this.#needs;
    const { tracked, stragglers } = this.#work;
    if (tracked.unfinished().length > 0 || stragglers.running.size > 0) {
      const left = timeLeft({ deadline, hasSuccessor: false });
      const limit = Math.min(settings.drainTimeout(status.reason, left), left);
      const finished = stragglers.settled().then(() => tracked.finished());
      await waitForWork(this.#needs, { finished, parts: [tracked, stragglers.running], limit, explain });
    }
    stragglers.drop();
  }

  /** Without `stragglerTimeout`, a slow source that keeps running would delay every hook until its next piece arrives. */
  get #waitsForStragglers(): boolean {
    const { settings, status } = this.#needs;
    const { stragglers } = this.#work;
    if (this.#work.worthWaitingFor('late').size === 0) return false;
    return !stragglers.haveHad(settings.stragglerTimeout(status.drainLimit));
  }

  async #waitForShared(shared: WorkQuery, limit: number, withStragglers: boolean): Promise<void> {
    const { stragglers } = this.#work;
    const finished = withStragglers ? stragglers.settled().then(() => shared.finished()) : shared.finished();
    const parts = withStragglers ? [shared, stragglers.running] : [shared];
    await waitForWork(this.#needs, { finished, parts, limit, explain });
    this.#sharedWait = undefined;
  }
}
