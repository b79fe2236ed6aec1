import { realTimers } from '../../common/async/real-timers.js';
import type { Pending } from '../../common/async/steps.js';
import { wholeRound } from '../../common/async/waits.js';
import { LIMITS } from '../state/limits.js';

/** Gives the event loop a turn between hooks that block it. Signals and deadlines are seen only there. */
export class LoopTurns {
  /** The hook after which a turn is being given. */
  blockedBy: string | undefined;
  /** Since when the loop has not turned: by the real clock, and by the one that a test may have faked. */
  #since: { readonly real: number; readonly shown: number } | undefined;
  #turn: Pending;

  /** Gives a promise only if a turn is due. */
  give(name?: string): Pending {
    if (this.#turn) return this.#turn;
    const { real, shown } = this.#since ?? this.#watch();
    if (Math.min(realTimers.now() - real, performance.now() - shown) < LIMITS.blockedLoop) return undefined;
    this.blockedBy = name;
    this.#turn = this.#take();
    return this.#turn;
  }

  async #take(): Promise<void> {
    await wholeRound();
    this.#turn = undefined;
    this.blockedBy = undefined;
    this.#watch();
  }

  #watch(): { real: number; shown: number } {
    this.#since = { real: realTimers.now(), shown: performance.now() };
    realTimers.setImmediate(() => {
      this.#since = undefined;
    });
    return this.#since;
  }
}
