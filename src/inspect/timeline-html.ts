import { arrayOf, readOptions, text } from '../common/options/checks.js';
import { formatMs } from '../common/options/duration.js';
import { plural, printable } from '../common/text.js';
import type { Snapshot } from './snapshot.js';
import { timeline, type TimelineRow, type TimelineSection } from './timeline.js';

const STYLE: string = `
:root { color-scheme: light dark; --ink: #0f172a; --dim: #566276; --paper: #fff; --line: #e2e8f0; --bar: #a3b1c4; --path: #0369a1; --bad: #c81e1e; }
@media (prefers-color-scheme: dark) { :root { --ink: #e2e8f0; --dim: #94a3b8; --paper: #0f172a; --line: #253147; --bar: #56657c; --path: #38bdf8; --bad: #f87171; } }
body { margin: 0 auto; padding: 24px; max-width: 1200px; font: 14px/1.4 system-ui, sans-serif; color: var(--ink); background: var(--paper); }
h1 { margin: 0 0 4px; font-size: 22px; overflow-wrap: anywhere; } h2 { margin: 28px 0 4px; font-size: 17px; } h2 small, p, .phase { color: var(--dim); font-weight: 400; }
p { margin: 4px 0 8px; } a { color: var(--path); }
table { width: 100%; border-collapse: collapse; table-layout: fixed; }
thead th { position: sticky; top: 0; z-index: 1; background: var(--paper); color: var(--dim); font-size: 12px; box-shadow: 0 1px var(--line); }
th, td { padding: 4px 8px 4px 0; text-align: left; font-weight: 400; } .dense tbody :is(th, td) { padding-block: 0; font-size: 12px; }
tbody th { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; } tbody tr:hover { background: var(--line); }
.name { width: 28%; } .phase { width: 72px; } .time { width: 64px; text-align: right; padding-right: 16px; font-variant-numeric: tabular-nums; white-space: nowrap; }
.axis { display: flex; justify-content: space-between; white-space: nowrap; } .axis span { width: 0; display: flex; justify-content: center; } .axis :first-child { justify-content: start; } .axis :last-child { justify-content: end; }
.track { background: linear-gradient(to left, var(--line) 1px, transparent 1px) 0 0 / 25% 100% content-box; }
.bar { height: 12px; min-width: 2px; border-radius: 2px; background: var(--bar); }
.critical th { font-weight: 700; } .critical .bar { background: var(--path); } .wrong .bar { background: var(--bad); } .wrong th { color: var(--bad); }
#quick:not(:checked) ~ section tr.quick:not(.wrong), #only:checked ~ section tbody tr:not(.critical, .wrong) { display: none; }
@media (max-width: 640px) { body { padding: 12px; } .phase, .axis :nth-child(even) { display: none; } .name { width: 38%; } }`;

/** Above this many rows, the table is more compact, and steps under 1 ms are hidden at first. */
const DENSE: number = 40;

function escape(value: string): string {
  return printable(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Renders the timeline as a self-contained HTML page with no scripts. `notes` are listed at the top. */
export function timelineHtml(
  snapshot: Snapshot,
  options?: { title?: string | undefined; notes?: readonly string[] | undefined },
): string {
  const { title = 'Lifecycle timeline', notes = [] } = readOptions(
    options,
    { title: text, notes: arrayOf(text) },
    'timelineHtml()',
  );
  const sections = timeline(snapshot);
  const totals = sections.map(
    (section) => `<a href="#${section.title}">${section.title}</a> took ${formatMs(section.durationMs)}. `,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${escape(title)}</title>
<style>${STYLE}
</style>
<h1>${escape(title)}</h1>
<p>${totals.join('') || 'No hook has run. '}Bold rows with blue bars are the critical path: only those steps affect the total time.</p>
${notes.length > 0 ? `<ul>${notes.map((note) => `<li>${escape(note)}</li>`).join('')}</ul>` : ''}
<input type="checkbox" id="quick"${sections.some(({ rows }) => rows.length > DENSE) ? '' : ' checked'}> <label for="quick">Show steps of less than 1 ms</label>
<input type="checkbox" id="only"> <label for="only">Show only the critical path and what went wrong</label>
${sections.map(sectionOf).join('\n')}
</html>
`;
}

function sectionOf({ title, durationMs, rows }: TimelineSection): string {
  const ticks = [0, 1, 2, 3, 4].map((quarter) => `<span>${formatMs((durationMs * quarter) / 4)}</span>`).join('');
  const critical = rows.filter((row) => row.critical);
  const slowest = critical.toSorted((a, b) => b.durationMs - a.durationMs).slice(0, 3);
  return `<section id="${title}">
<h2>${title} <small>${formatMs(durationMs)}, ${plural(rows.length, 'step')}, ${critical.length} on the critical path</small></h2>
<p>Slowest on the path: ${slowest.map((row) => `<bdi>${escape(row.name)}</bdi> (${formatMs(row.durationMs)})`).join(', ')}</p>
<table${rows.length > DENSE ? ' class="dense"' : ''}>
<thead><tr><th class="name">Step</th><th class="phase">Phase</th><th class="time">Took</th><th><div class="axis">${ticks}</div></th></tr></thead>
<tbody>
${rows.map((row) => rowOf(row, durationMs || 1)).join('\n')}
</tbody>
</table>
</section>`;
}

function rowOf({ name, phase, outcome, startMs, durationMs, critical }: TimelineRow, total: number): string {
  const percent = (ms: number): string => `${((100 * ms) / total).toFixed(2)}%`;
  const kinds = [critical && 'critical', outcome !== 'ok' && 'wrong', durationMs < 1 && 'quick']
    .filter(Boolean)
    .join(' ');
  const hint = `${escape(name)}: from ${formatMs(startMs)} to ${formatMs(startMs + durationMs)}`;
  return (
    `<tr class="${kinds}" title="${hint}"><th scope="row">${outcome === 'ok' ? '' : `${escape(outcome)}: `}<bdi>${escape(name)}</bdi></th>` +
    `<td class="phase">${escape(phase)}</td><td class="time">${formatMs(durationMs)}</td>` +
    `<td class="track"><div class="bar" style="margin-left:${percent(startMs)};width:${percent(durationMs)}"></div></td></tr>`
  );
}
