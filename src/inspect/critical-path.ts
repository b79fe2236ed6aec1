import type { HookTiming, Phase } from '../common/events.js';
import { sorted } from '../lifecycle/index.js';

export interface Row extends HookTiming {
  readonly provider?: string;
}

/** Maps each provider to the providers that it waits for. */
type Edges = ReadonlyMap<string, readonly string[]>;

/** When hooks end within this time of each other, the dependency graph decides which is on the path, not the clock. */
const TIE_MS: number = 2;

export function endOf({ startMs, durationMs }: Row): number {
  return startMs + durationMs;
}

/**
 * Returns the chain of hooks that determined the total time. It walks back from the hook that ended last, each time to
 * the last hook that ended before the current one started.
 */
export function criticalPath(rows: readonly Row[], waitsFor: Edges): Set<Row> {
  const byEnd = rows.toSorted((a, b) => endOf(a) - endOf(b));
  const positions = new Map(byEnd.map((row, position) => [row, position]));
  const related = lastRelated(byEnd, waitsFor);
  const path = new Set<Row>();
  let position = byEnd.length - 1;
  while (position >= 0) {
    const row = byEnd[position] as Row;
    path.add(row);
    do position--;
    while (position >= 0 && endOf(byEnd[position] as Row) > row.startMs + 1e-6);

    const latest = byEnd[position];
    const relative = related.get(row);
    const isTie = latest && relative && endOf(relative) >= endOf(latest) - TIE_MS;
    if (isTie) position = Math.min(position, positions.get(relative) as number);
  }
  return path;
}

/**
 * Maps each row to its likeliest predecessor, whichever ended later: the previous hook of the same provider, or the
 * last hook in the same phase of the providers that it waits for.
 */
function lastRelated(byEnd: readonly Row[], waitsFor: Edges): Map<Row, Row | undefined> {
  const order = waitedForFirst(waitsFor);
  const behindByPhase = new Map<Phase, Map<string, Row | undefined>>();
  for (const phase of new Set(byEnd.map((row) => row.phase))) {
    const own = new Map(byEnd.filter((row) => row.phase === phase).map((row) => [row.provider, row]));
    const behind = new Map<string, Row | undefined>();
    for (const name of order) {
      const candidates = (waitsFor.get(name) ?? []).map((other) => own.get(other) ?? behind.get(other));
      behind.set(name, candidates.reduce(later, undefined));
    }
    behindByPhase.set(phase, behind);
  }

  const related = new Map<Row, Row | undefined>();
  const previous = new Map<string, Row>();
  for (const row of byEnd) {
    if (row.provider === undefined) continue;
    related.set(row, later(previous.get(row.provider), behindByPhase.get(row.phase)?.get(row.provider)));
    previous.set(row.provider, row);
  }
  return related;
}

function later(one: Row | undefined, other: Row | undefined): Row | undefined {
  return !one || (other && endOf(other) >= endOf(one)) ? other : one;
}

function waitedForFirst(waitsFor: Edges): string[] {
  const nodes = new Map([...waitsFor.keys()].map((name, index) => [name, { name, index }]));
  const next = ({ name }: { name: string }): { name: string; index: number }[] =>
    (waitsFor.get(name) ?? []).flatMap((other) => nodes.get(other) ?? []);
  return sorted([...nodes.values()], next)
    .map(({ name }) => name)
    .reverse();
}
