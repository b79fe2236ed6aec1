import { after } from '../common/async/timers.js';
import { TidewellError } from '../common/errors.js';
import { formatMs } from '../common/options/duration.js';
import { BLOCKED_LOOP, Call, timeoutError } from '../lifecycle/index.js';

/**
 * One call of a probe. If the event loop was blocked at the timeout, the answer may be waiting unread, so the probe
 * gets its timeout once more.
 */
export class ProbeCall extends Call {
  protected override readonly mayOverlap: boolean = true;

  /** A probe that hangs on a store that is down must not delay the stop. */
  protected override drainWaits(): boolean {
    return false;
  }

  protected override setTimers(limit: number): () => void {
    const { name } = this.hook;
    const lateness = (due: number): number => performance.now() - due;
    let cancel = after(limit - Math.floor(lateness(this.began)), () => {
      if (lateness(this.began + limit) < BLOCKED_LOOP) return this.abandon('timeout', noAnswer(name, limit));
      const due = performance.now() + limit;
      cancel = after(limit, () => {
        const blockedFor = lateness(due);
        const message = `The event loop was blocked for ${formatMs(blockedFor)} or more, so ${name} could not answer. Set watchdog to find what blocks it.`;
        this.abandon(
          'timeout',
          blockedFor < BLOCKED_LOOP ? noAnswer(name, limit) : new TidewellError('TIDEWELL_TIMEOUT', message),
        );
      });
    });
    return () => cancel();
  }
}

function noAnswer(name: string, limit: number): TidewellError {
  const advice = "What it checks is probably down or overloaded. If that is only slow, raise the probe's timeout.";
  return timeoutError(name, limit, { advice });
}
