import { flag, readOptions, whole } from '../common/options/checks.js';
import { formatMs } from '../common/options/duration.js';
import { plural, printable } from '../common/text.js';
import type { Snapshot } from './snapshot.js';
import { timeline, type TimelineSection } from './timeline.js';

/**
 * Renders the timeline for a terminal that is `width` columns wide (default 100). `brief` omits successful steps that
 * took less than 1 ms.
 */
export function timelineText(
  snapshot: Snapshot,
  options?: { width?: number | undefined; brief?: boolean | undefined },
): string {
  const { width = 100, brief = false } = readOptions(options, { width: whole(40), brief: flag }, 'timelineText()');
  const sections = timeline(snapshot).map((section) =>
    draw(section, Math.min(40, Math.floor((width - 24) / 2)), brief),
  );
  return sections.length > 0 ? `${sections.join('\n\n')}\n\n* and █ mark the critical path.` : 'No hook has run.';
}

/** Names come last, so that long names and wide characters cannot misalign the bars. */
function draw({ title, durationMs, rows }: TimelineSection, columns: number, brief: boolean): string {
  const shown = rows.filter((row) => !brief || row.durationMs >= 1 || row.outcome !== 'ok');
  const rest =
    shown.length < rows.length ? [`  and ${plural(rows.length - shown.length, 'step')} of less than 1 ms`] : [];
  const column = (ms: number): number => Math.round((ms / (durationMs || 1)) * columns);
  const lines = shown.map(({ name, phase, outcome, startMs, durationMs: ms, critical }) => {
    const from = Math.min(column(startMs), columns - 1);
    const bar = ' '.repeat(from) + (critical ? '█' : '░').repeat(Math.max(1, column(startMs + ms) - from));
    const note = outcome === 'ok' ? '' : ` (${outcome})`;
    return `${critical ? '*' : ' '} ${bar.padEnd(columns)} ${formatMs(ms).padStart(8)}  ${phase.padEnd(9)} ${printable(name)}${note}`;
  });
  return [`${title}: ${formatMs(durationMs)}, ${plural(rows.length, 'step')}`, ...lines, ...rest].join('\n');
}
