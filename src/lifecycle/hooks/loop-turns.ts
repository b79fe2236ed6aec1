import { realTimers } from '../../common/async/real-timers.js';
import type { Pending } from '../../common/async/steps.js';
import { wholeRound } from '../../common/async/waits.js';

/** The event loop counts as blocked once it has not turned for this many milliseconds. */
export const BLOCKED_LOOP: number = 50;

/** Gives the event loop a turn between hooks that block it. Otherwise no signal or timer could interrupt them. */
export class LoopTurns {
  /** The hook after which a turn is being given. */
  blockedBy: string | undefined;
  /** When the loop last turned, by the real clock and by the clock that a test may have faked. */
  #since: { readonly real: number; readonly shown: number } | undefined;
  #turn: Pending;

  /** Returns a promise only if a turn is due. */
  give(name?: string): Pending {
    if (this.#turn) return this.#turn;
    const { real, shown } = this.#since ?? this.#watch();
    if (realTimers.now() - real < BLOCKED_LOOP || performance.now() - shown < BLOCKED_LOOP) return undefined;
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
