import type { Pending, Steps } from '../../common/async/steps.js';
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
    const { ofApp, ofNoProvider, stragglers } = work;
    // A slow source that goes on would cost each hook the time until its next piece.
    const waitsForStragglers = holdsHooks(stragglers.list) && !stragglers.haveHad(streams.limit);
    if (!holdsHooks(ofApp) && !holdsHooks(ofNoProvider) && !waitsForStragglers) return undefined;
    this.#sharedWait ??= this.#waitForShared(timeLeft({ deadline, followed: true }), waitsForStragglers);
    return this.#sharedWait;
  }

  /** As {@link ofAnyone}, just before a hook. */
  *beforeHook(deadline: number): Steps {
    const { stragglers } = this.#needs.work;
    yield this.ofAnyone(deadline);
    stragglers.hookBegins();
  }

  /** Waits for whatever is left after the last hook. */
  async ofEveryone(deadline: number): Promise<void> {
    const { settings, status, work } = this.#needs;
    const { stragglers } = work;
    if (work.unfinished().length > 0 || stragglers.list.size > 0) {
      const left = timeLeft({ deadline, followed: false });
      const limit = Math.min(settings.drainTimeout(status.reason, left), left);
      const finished = stragglers.settled().then(() => allFinished(() => work.lists));
      await waitForWork(this.#needs, { finished, parts: [work, stragglers.list], limit, explain });
    }
    stragglers.drop();
  }

  async #waitForShared(limit: number, withStragglers: boolean): Promise<void> {
    const { ofApp, ofNoProvider, stragglers } = this.#needs.work;
    const lists = [ofApp, ofNoProvider].filter((list) => !list.overran);
    const listsFinished = (): Promise<void> => allFinished(() => lists);
    const finished = withStragglers ? stragglers.settled().then(listsFinished) : listsFinished();
    const parts = withStragglers ? [...lists, stragglers.list] : lists;
    await waitForWork(this.#needs, { finished, parts, limit, explain });
    this.#sharedWait = undefined;
  }
}
