import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError } from '../../common/errors.js';
import { formatMs } from '../../common/options/duration.js';
import { listOf } from '../../common/text.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Core } from '../state/core.js';
import type { Cut } from '../state/events.js';
import type { OpenWork, WorkList } from '../work/work.js';

export interface WaitNeeds extends Core {
  readonly stopReport: StopReportBuilder;
}

export interface Wait {
  readonly finished: Promise<unknown>;
  /** What is named if it is slow, and cut if it is too slow. */
  readonly parts: readonly OpenWork[];
  readonly limit: number;
  /** Takes out of `parts` what has time of its own. */
  readonly beforeCut?: () => void;
  /** Says what ran out of time, given the limit and what was cut, and how to mend that. */
  readonly explain: (limit: string, what: string, cut: readonly Cut[]) => string;
}

/** Resolves at a moment when all of the lists are empty, as work in one may hand over to another. */
export async function allFinished(lists: () => readonly WorkList[]): Promise<void> {
  while (lists().some((list) => list.size > 0)) {
    for (const list of lists()) await list.finished();
  }
}

/** Gives open work its time to finish. It names what is slow, and resolves to what it had to cut, which it reports. */
export async function waitForWork(needs: WaitNeeds, wait: Wait): Promise<Cut[]> {
  const { settings, status, events } = needs;
  const { finished, parts, limit, beforeCut, explain } = wait;
  const cancelWarning = unrefTimer(settings.slowHookAfter, () => {
    const open = parts.flatMap((part) => part.unfinished());
    if (open.length > 0) events.emit({ type: 'drain:slow', elapsedMs: settings.slowHookAfter, open });
  });
  const inTime = await settlesWithin(finished, limit, status.termination);
  cancelWarning();
  if (inTime) return [];
  if (!status.terminated) beforeCut?.();
  return cutWork(needs, parts, (what, cut) => explain(formatMs(limit), what, cut));
}

/** Reports what is not finished, and gives up on it. */
export function cutWork(
  { status, events, stopReport }: WaitNeeds,
  parts: readonly OpenWork[],
  explain: (what: string, cut: readonly Cut[]) => string,
): Cut[] {
  const cut = parts.flatMap((part) => part.unfinished());
  const what = `cut ${cut.length}: ${listOf(cut.map(({ name }) => name))}`;
  const error = status.terminated
    ? new TidewellError('TIDEWELL_TERMINATED', `The app was terminated, which ${what}.`)
    : new TidewellError('TIDEWELL_DRAIN_TIMEOUT', explain(what, cut));
  if (cut.length > 0) {
    stopReport.addCut(error, cut);
    events.emit({ type: 'error', source: 'The drain', error, fatal: true });
  }
  for (const part of parts) part.cut(error);
  return cut;
}
