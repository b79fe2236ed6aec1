import { Watchers } from '../../common/async/watchers.js';
import { abortReason } from '../../common/errors.js';
import { listOf } from '../../common/text.js';
import type { Loss, Losses } from './losses.js';
import type { WorkQuery } from './queries.js';
import type { Work } from './work.js';

/** For this many milliseconds, a closed source may deliver work that it had fetched. Later work means the source never stopped. */
const LAST_MESSAGES: number = 500;

const STRAGGLER: Loss = (names) =>
  `${listOf(names)} began after its intake had closed, and was running as the providers stopped. End its source in the intake's close(), or in an @OnDrain hook.`;

/**
 * The work that a source still brings after its intake has closed. The stop finishes a few last messages. It does not
 * wait for a source that keeps running, because only a shutdown hook can end that source.
 */
export class Stragglers {
  readonly running: WorkQuery;
  readonly #arrivals: Watchers = new Watchers();
  readonly #losses: Losses;
  readonly #lost: WeakSet<Work> = new WeakSet();
  #lastArrivalAt: number = -Infinity;
  #firstWaitAt: number | undefined;
  /** How many shutdown hooks have begun while stragglers were running. */
  #hooksPassed: number = 0;

  constructor(running: WorkQuery, losses: Losses) {
    this.running = running;
    this.#losses = losses;
  }

  add(work: Work): void {
    work.owner = 'late';
    this.#lastArrivalAt = performance.now();
    this.#arrivals.notify();
  }

  /** Whether the stop first waited for stragglers more than `limit` ms ago. */
  haveHad(limit: number): boolean {
    return performance.now() - (this.#firstWaitAt ?? Infinity) > limit;
  }

  /** Resolves when no straggler is running, or when a late arrival shows that the source keeps running. */
  async settled(): Promise<void> {
    this.#firstWaitAt ??= performance.now();
    const tooLate = Math.max(performance.now(), this.#firstWaitAt + LAST_MESSAGES);
    const keepsRunning = this.#arrivals.until(() => this.#lastArrivalAt > tooLate || undefined);
    await Promise.race([this.running.finished(), keepsRunning]);
  }

  /** Counts stragglers as lost from the second hook on. The first may end their source, but a later one may close what they use. */
  hookBegins(): void {
    if (this.running.size === 0) return;
    this.#hooksPassed++;
    if (this.#hooksPassed > 1) this.#countAsLost();
  }

  drop(): void {
    this.#countAsLost();
    this.running.cut(abortReason('The app has stopped'));
  }

  #countAsLost(): void {
    for (const work of this.running.pieces()) {
      if (!this.#lost.has(work)) this.#losses.add(STRAGGLER, work.name);
      this.#lost.add(work);
    }
  }
}
