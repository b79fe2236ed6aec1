import { unrefTimer } from '../../common/async/timers.js';
import { whenAwaited } from '../../common/async/when-awaited.js';
import type { StopReport } from '../../common/events.js';
import { listOf } from '../../common/text.js';
import type { Basics } from '../state/basics.js';
import { timeLeft } from '../state/budget.js';
import type { Loss, Losses } from './losses.js';
import type { Origins } from './origins.js';
import type { Work } from './work.js';

/** A caller that only seems to await the stop gets this share of `drainTimeout`, or of `hookTimeout` if that is shorter. */
const GRACE_SHARE: number = 0.5;

const SKIPPED_CALLER: Loss = (names) =>
  `The stop went on without ${listOf(names)}, which seemed to be awaiting the stop and may still have been working. ` +
  'To begin a stop from work that goes on, call lifecycle.shutdown().';

/**
 * Keeps the stop from waiting for work that awaits the stop, which would otherwise wait for itself.
 *
 * A piece is skipped at once only if its own function is seen to be waiting. If something else awaits the stop on its
 * behalf, such as a helper that it did not await, the piece may still be working. It then gets a grace period first.
 */
export class StopCallers {
  readonly #needs: Basics;
  readonly #origins: Origins;
  /** Each skipped piece, and whether it was seen to be waiting. */
  readonly #skipped: Map<Work, boolean> = new Map();

  constructor(needs: Basics, origins: Origins) {
    this.#needs = needs;
    this.#origins = origins;
  }

  /** The promise of the stop's report, for the code that is running now. */
  promiseForCaller(): Promise<StopReport> {
    const { stopped } = this.#needs.status;
    if (this.#origins.callers().length === 0) return stopped;
    return whenAwaited(stopped, (awaiters) => this.#skipCallers(awaiters));
  }

  /** A skipped piece that has returned before any provider stops has lost nothing. */
  drainEnded(): void {
    for (const work of this.#skipped.keys()) if (work.openCalls === 0) this.#skipped.delete(work);
  }

  /** Counts a skipped piece as lost if it returned before the stop ended, and so was not awaiting it, or was never seen to wait. */
  countLosses(losses: Losses): void {
    for (const [work, wasSeenWaiting] of this.#skipped) {
      if (!wasSeenWaiting || work.openCalls === 0) losses.add(SKIPPED_CALLER, work.name);
    }
  }

  #skipCallers(awaiters: readonly string[]): void {
    // Both the awaiters and the callers are listed innermost first.
    const seenWaiting = this.#origins.countWorkIn(awaiters);
    for (const [index, caller] of this.#origins.callers().entries()) {
      if (index < seenWaiting) this.#skip(caller, true);
      else unrefTimer(this.#grace, () => this.#skip(caller, false));
    }
  }

  get #grace(): number {
    const { settings, status } = this.#needs;
    const drainTimeout = settings.drainTimeout(status.reason, status.deadline - performance.now());
    const left = timeLeft({ deadline: status.deadline, hasSuccessor: true });
    return Math.min(drainTimeout, settings.hookTimeout, left) * GRACE_SHARE;
  }

  #skip(work: Work, wasSeenWaiting: boolean): void {
    if (work.isOver || work.openCalls === 0) return;
    this.#skipped.set(work, wasSeenWaiting);
    work.onSkipped?.();
    work.end();
  }
}
