import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError } from '../../common/errors.js';
import { formatMs } from '../../common/options/duration.js';
import { listOf } from '../../common/text.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Core } from '../state/core.js';
import type { Cut } from '../state/events.js';
import type { OpenWork } from '../work/intakes.js';
import type { WorkList } from '../work/work-list.js';

interface Needs extends Core {
  readonly stopReport: StopReportBuilder;
}

/** Resolves at a moment when all of the lists are empty, as work in one may hand over to another. */
export async function allFinished(lists: () => readonly WorkList[]): Promise<void> {
  while (lists().some((list) => list.size > 0)) {
    for (const list of lists()) await list.finished();
  }
}

/** Gives open work its time to finish. It names what is slow, and cuts and reports what is too slow. */
export class Finisher {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Waits up to `limit` ms for `finished`, and resolves to what it then had to cut from `parts`. */
  async finish(finished: Promise<unknown>, parts: readonly OpenWork[], limit: number): Promise<Cut[]> {
    const { settings, status, events } = this.#needs;
    const unfinished = (): Cut[] => parts.flatMap((part) => part.unfinished());
    const cancelWarning = unrefTimer(settings.slowHookAfter, () => {
      const open = unfinished();
      if (open.length > 0) events.emit({ type: 'drain:slow', elapsedMs: settings.slowHookAfter, open });
    });
    const inTime = await settlesWithin(finished, limit, status.termination);
    cancelWarning();
    if (inTime) return [];

    const cut = unfinished();
    const error = this.#explain(cut, limit);
    if (cut.length > 0) this.#report(error, cut);
    for (const part of parts) part.cut(error);
    return cut;
  }

  #explain(cut: readonly Cut[], limit: number): TidewellError {
    const { status } = this.#needs;
    const what = `cut ${cut.length}: ${listOf(cut.map(({ name }) => name))}`;
    if (status.terminated) return new TidewellError('TIDEWELL_TERMINATED', `The app was terminated, which ${what}.`);
    const setting =
      limit < this.#needs.settings.drainTimeout ? 'shutdownTimeout, which left it no more' : 'drainTimeout';
    const advice = cut.every(({ kind }) => kind === 'work')
      ? `If something keeps adding work, end it in an @OnDrain hook or make it a worker. Otherwise raise ${setting}.`
      : `End streams when servers.closing aborts, or raise ${setting}.`;
    const message = status.drained
      ? `Work that was tracked after the drain ran out of time after ${formatMs(limit)}, which ${what}. ` +
        'Make it shorter, or raise shutdownTimeout.'
      : `The drain ran out of time after ${formatMs(limit)} and ${what}. ${advice}`;
    return new TidewellError('TIDEWELL_DRAIN_TIMEOUT', message);
  }

  #report(error: TidewellError, cut: readonly Cut[]): void {
    const { events, stopReport } = this.#needs;
    stopReport.addCut(error, cut);
    events.emit({ type: 'error', source: 'The drain', error, fatal: true });
  }
}
