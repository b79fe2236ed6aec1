import type { Pending } from '../../common/async/steps.js';
import type { Component } from '../graph/component.js';
import { timeLeft, type Budget } from '../state/limits.js';
import type { Settings } from '../state/settings.js';
import type { TrackedWork } from '../work/tracked-work.js';
import type { WorkList } from '../work/work-list.js';
import { allFinished, type Finisher } from './wait-for-work.js';

interface Needs {
  readonly settings: Pick<Settings, 'drainTimeout'>;
  readonly work: TrackedWork;
  readonly finisher: Finisher;
}

function holdsHooks(list: WorkList): boolean {
  return list.size > 0 && !list.overran;
}

/** The waits, between the hooks of the stop, for work that was tracked after the drain. */
export class LateWork {
  readonly #needs: Needs;
  /** Any number of hooks may be waiting for the same work. */
  #sharedWait: Pending;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Waits for what this provider's hooks and workers have tracked. */
  ofProvider(component: Component, budget: Budget): Pending {
    const { work, finisher } = this.#needs;
    const list = work.ofProvider(component);
    if (!list || !holdsHooks(list)) return undefined;
    return finisher.finish(list.finished(), [list], timeLeft(budget));
  }

  /** Waits for what belongs to no provider, and so may be using any. */
  ofAnyone(deadline: number): Pending {
    const { work, finisher } = this.#needs;
    if (!holdsHooks(work.ofApp) && !holdsHooks(work.ofNoProvider)) return undefined;
    const lists = [work.ofApp, work.ofNoProvider].filter((list) => !list.overran);
    this.#sharedWait ??= finisher
      .finish(
        allFinished(() => lists),
        lists,
        timeLeft({ deadline, followed: true }),
      )
      .then(() => {
        this.#sharedWait = undefined;
      });
    return this.#sharedWait;
  }

  /** Waits for whatever is left after the last hook. */
  async ofEveryone(deadline: number): Promise<void> {
    const { settings, work, finisher } = this.#needs;
    if (work.unfinished().length === 0) return;
    const limit = Math.min(settings.drainTimeout, timeLeft({ deadline, followed: false }));
    await finisher.finish(
      allFinished(() => work.lists),
      [work],
      limit,
    );
  }
}
