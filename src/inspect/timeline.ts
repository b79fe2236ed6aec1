import { WAY_DOWN, type HookTiming, type Phase } from '../lifecycle/events.js';
import { reachable } from '../lifecycle/schedule.js';
import type { Snapshot } from './snapshot.js';

export interface TimelineRow extends HookTiming {
  readonly provider?: string;
  /** Whether it is on the chain of hooks that decided how long the whole took. */
  readonly critical: boolean;
}

/** The start or the stop. Its rows are in the order in which they began, and their `startMs` counts from the first. */
export interface TimelineSection {
  readonly title: 'Start' | 'Stop';
  readonly durationMs: number;
  readonly rows: readonly TimelineRow[];
}

type Row = Omit<TimelineRow, 'critical'>;

const SECTIONS: Record<TimelineSection['title'], readonly Phase[]> = {
  Start: ['construct', 'start', 'launch', 'ready'],
  Stop: WAY_DOWN,
};

/** Hooks that end this close together are told apart by the graph, not by the clock. */
const TIE_MS: number = 2;

/** The hooks that have run, with the critical path marked. */
export function timeline(snapshot: Snapshot): TimelineSection[] {
  const all: Row[] = [
    ...snapshot.timings,
    ...snapshot.providers.flatMap(({ name, timings }) => timings.map((timing) => ({ ...timing, provider: name }))),
  ];
  const dependencies = new Map(snapshot.providers.map(({ name, dependencies: names }) => [name, names]));
  const dependents = new Map<string, string[]>(snapshot.providers.map(({ name }) => [name, []]));
  for (const [name, names] of dependencies) for (const dependency of names) dependents.get(dependency)?.push(name);

  return (['Start', 'Stop'] as const).flatMap((title) => {
    const rows = all.filter(({ phase }) => SECTIONS[title].includes(phase)).sort((a, b) => a.startMs - b.startMs);
    const origin = rows[0]?.startMs;
    if (origin === undefined) return [];
    const path = criticalPath(rows, title === 'Start' ? dependencies : dependents);
    const durationMs = rows.reduce((latest, row) => Math.max(latest, endOf(row)), origin) - origin;
    return {
      title,
      durationMs,
      rows: rows.map((row) => ({ ...row, startMs: row.startMs - origin, critical: path.has(row) })),
    };
  });
}

function endOf({ startMs, durationMs }: Row): number {
  return startMs + durationMs;
}

/** Goes back from the hook that ended last. Each hook began when the last of those that it waited for had ended. */
function criticalPath(rows: readonly Row[], waitsFor: ReadonlyMap<string, readonly string[]>): Set<Row> {
  const earlier = rows.toSorted((a, b) => endOf(a) - endOf(b));
  const path = new Set<Row>();
  for (let row = earlier.pop(); row;) {
    path.add(row);
    const { provider = '', startMs } = row;
    earlier.length = earlier.findLastIndex((other) => endOf(other) <= startMs + 1e-6) + 1;
    const latest = earlier.at(-1);
    if (!latest) break;
    const ties = earlier.slice(earlier.findLastIndex((other) => endOf(other) < endOf(latest) - TIE_MS) + 1);
    const direct = latest.provider === provider || waitsFor.get(provider)?.includes(latest.provider ?? '');
    const related = direct || ties.length === 1 ? undefined : reachable([provider], (name) => waitsFor.get(name) ?? []);
    row = (related && ties.findLast((other) => related.has(other.provider ?? ''))) ?? latest;
    earlier.length = earlier.lastIndexOf(row);
  }
  return path;
}
