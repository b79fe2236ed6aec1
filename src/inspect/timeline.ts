import { WAY_DOWN, type HookTiming, type Phase } from '../common/events.js';
import { criticalPath, endOf, type Row } from './critical-path.js';
import type { Snapshot } from './snapshot.js';

/** One step of a start or a stop. */
export interface TimelineRow extends HookTiming {
  readonly provider?: string;
  /** Whether the step is on the critical path: the chain of hooks that determined the total time. */
  readonly critical: boolean;
}

/** The timeline of the start or of the stop. Rows are sorted by start time, and `startMs` counts from the first row. */
export interface TimelineSection {
  readonly title: 'Start' | 'Stop';
  readonly durationMs: number;
  readonly rows: readonly TimelineRow[];
}

const SECTIONS: Record<TimelineSection['title'], readonly Phase[]> = {
  Start: ['import', 'construct', 'start', 'launch', 'ready'],
  Stop: WAY_DOWN,
};

/** Returns the start and stop timelines of the hooks that have run, with the critical path marked. */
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
