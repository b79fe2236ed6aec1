import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError } from '../../common/errors.js';
import type { Cut } from '../../common/events.js';
import { formatMs } from '../../common/options/duration.js';
import { listOf } from '../../common/text.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Basics } from '../state/basics.js';
import type { OpenWork } from '../work/queries.js';

export interface WaitNeeds extends Basics {
  readonly stopReport: StopReportBuilder;
}

export interface Wait {
  readonly finished: Promise<unknown>;
  /** The work that `finished` waits for. */
  readonly parts: readonly OpenWork[];
  readonly limit: number;
  /** Is called when the time is up, and may take work out of `parts`. */
  readonly beforeCut?: () => void;
  /** Returns the error message, which says what ran out of time and how to fix it. */
  readonly explain: (limit: string, what: string, cut: readonly Cut[]) => string;
}

/** Waits for running work, logs what is slow, and cuts it at the limit. Resolves to what was cut. */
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

/** Reports the unfinished work, and cuts it. */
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
