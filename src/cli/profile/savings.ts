import { formatMs } from '../../common/options/duration.js';
import { listOf } from '../../common/text.js';
import type { TimelineRow, TimelineSection } from '../../inspect/timeline.js';
import { NODES_START, OTHER_IMPORTS } from './whole-start.js';

export interface Saving {
  readonly change: string;
  readonly savesMs: number;
}

/** A change is suggested only if it may save this share of the start. */
const WORTHWHILE: number = 0.05;

/** The share of the import time that a bundle with Node's compile cache typically saves. */
const OF_BUNDLING: number = 0.5;

const OF_NEST: RegExp = /\.(onModuleInit|onApplicationBootstrap)$/;
const FRAMEWORK: RegExp = /^(@nestjs\/(core|common|platform-.*)|tidewell|reflect-metadata|rxjs)$/;

/** Returns up to four changes that would shorten the start, the best first. Their savings overlap, so they do not add up. */
export function savingsOf({ rows, durationMs }: TimelineSection, { isBundled }: { isBundled: boolean }): Saving[] {
  const onPath = rows.filter(({ critical }) => critical).sort((one, other) => other.durationMs - one.durationMs);
  const imports = rows.filter(({ phase, name }) => phase === 'import' && name !== NODES_START);
  const packages = imports.filter(({ name }) => name !== OTHER_IMPORTS && !FRAMEWORK.test(name));
  const [longestHook, ...otherHooks] = onPath.filter(
    ({ name, durationMs: ms }) => OF_NEST.test(name) && ms >= durationMs / 100,
  );
  const factories = onPath.filter(({ phase, name }) => phase === 'construct' && !name.includes(' '));
  const hooks = onPath.filter(({ phase, name }) => phase !== 'import' && phase !== 'construct' && !name.includes(' '));
  const overlapping = listOf([longestHook, ...otherHooks].flatMap((hook) => hook?.name ?? []));
  const savings = [
    {
      change: "Bundle the app, and turn on Node's compile cache. See 'A faster start' in docs/inspecting.md",
      savesMs: isBundled ? 0 : total(imports) * OF_BUNDLING,
    },
    {
      change: `Move ${overlapping} to @OnStart, so that those that do not need each other overlap`,
      savesMs: total(otherHooks),
    },
    ...packages.map((row) => saving(`Load ${row.name} only when it is first used`, row)),
    ...factories.map((row) => saving(`Make the factory of ${row.name} quicker, or have it connect on first use`, row)),
    ...hooks.map((row) => saving(`Make ${row.name} quicker, or do its work in a @Background job`, row)),
  ];
  return savings
    .filter(({ savesMs }) => savesMs >= durationMs * WORTHWHILE)
    .sort((one, other) => other.savesMs - one.savesMs)
    .slice(0, 4);
}

export function savingLine({ change, savesMs }: Saving): string {
  return `Up to ${formatMs(savesMs)}: ${change}`;
}

function saving(change: string, { durationMs }: TimelineRow): Saving {
  return { change, savesMs: durationMs };
}

function total(rows: readonly TimelineRow[]): number {
  return rows.reduce((sum, { durationMs }) => sum + durationMs, 0);
}
