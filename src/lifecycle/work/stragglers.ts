import { Watchers } from '../../common/async/watchers.js';
import { abortReason } from '../../common/errors.js';
import { LIMITS } from '../state/limits.js';
import type { Losses } from './losses.js';
import { WorkList, type Work } from './work.js';

/**
 * The work that a source still brings after its intake has closed. A few last messages are finished. A source that goes
 * on may never end, and waiting for it gains nothing until a hook has ended it.
 */
export class Stragglers {
  readonly #watchers: Watchers = new Watchers();
  readonly list: WorkList = new WorkList(() => this.#watchers.notify());
  readonly #losses: Losses;
  readonly #lost: WeakSet<Work> = new WeakSet();
  #lastCameAt: number = -Infinity;
  #firstWaitAt: number | undefined;
  /** How many hooks have begun while some were running. */
  #hooksPassed: number = 0;

  constructor(losses: Losses) {
    this.#losses = losses;
  }

  add(work: Work): Work {
    this.#lastCameAt = performance.now();
    work.join(this.list);
    this.#watchers.notify();
    return work;
  }

  /** Whether the stop has been waiting for them for longer than `limit` ms. */
  haveHad(limit: number): boolean {
    return performance.now() - (this.#firstWaitAt ?? Infinity) > limit;
  }

  /** Resolves when none is running, or as one more shows that its source goes on. */
  async settled(): Promise<void> {
    this.#firstWaitAt ??= performance.now();
    const tooLate = Math.max(performance.now(), this.#firstWaitAt + LIMITS.lastMessages);
    await this.#watchers.until(() => this.list.size === 0 || this.#lastCameAt > tooLate || undefined);
  }

  /** The first hook to begin while they run may be the one that ends their source. Any later one may close what they use. */
  hookBegins(): void {
    if (this.list.size === 0) return;
    this.#hooksPassed++;
    if (this.#hooksPassed > 1) this.#noteLosses();
  }

  drop(): void {
    this.#noteLosses();
    this.list.cut(abortReason('The app has stopped'));
  }

  #noteLosses(): void {
    for (const work of this.list) {
      if (!this.#lost.has(work)) this.#losses.add('straggler', work.name);
      this.#lost.add(work);
    }
  }
}
