import type { HookTiming, Phase } from '../../common/events.js';
import { endOf } from '../../inspect/critical-path.js';
import type { Snapshot } from '../../inspect/snapshot.js';
import type { Recording } from './recording.js';

/** Less than this is not worth a row of its own. */
const SHORTEST: number = 5;

/** Nest's own hooks run inside these, and are the ones to show. */
const ENCLOSING: readonly string[] = ['NestJS init()', 'NestJS close()'];

export const NODES_START: string = "Node's own start";
export const OTHER_IMPORTS: string = "the app's own code, and ES modules";

function step(name: string, phase: Phase, from: number, to: number): HookTiming[] {
  return to - from < SHORTEST ? [] : [{ name, phase, outcome: 'ok', startMs: from, durationMs: to - from }];
}

/** The recording's snapshot, on the clock of the process, with steps for all the time that is no hook's. */
export function withWholeStart(recording: Recording): Snapshot {
  const { snapshot, bootedAt, importedAt, createdAt } = recording;
  const shifted = (timings: readonly HookTiming[]): HookTiming[] =>
    timings
      .filter(({ name }) => !ENCLOSING.includes(name))
      .map((timing) => ({ ...timing, startMs: timing.startMs + createdAt }));
  const providers = snapshot.providers.map((provider) => ({ ...provider, timings: shifted(provider.timings) }));
  const own = shifted(snapshot.timings);
  const timings = [
    ...step(NODES_START, 'import', 0, bootedAt),
    ...importSteps(recording),
    ...step("Nest's scan of the modules", 'construct', importedAt, createdAt),
    ...own,
    ...gaps(recording, [...own, ...providers.flatMap((provider) => provider.timings)]),
  ];
  return { ...snapshot, providers, timings };
}

/** A package is loaded in many pieces, so each is drawn as one, the slowest first. */
function importSteps({ packages, bootedAt, importedAt }: Recording): HookTiming[] {
  const steps: HookTiming[] = [];
  let at = bootedAt;
  for (const [name, ms] of packages.toSorted(([, one], [, other]) => other - one)) {
    if (ms < SHORTEST || at + ms > importedAt) continue;
    steps.push(...step(name, 'import', at, at + ms));
    at += ms;
  }
  return [...steps, ...step(OTHER_IMPORTS, 'import', at, importedAt)];
}

function gaps(
  { createdAt, startedAt = Infinity, readyAt = 0 }: Recording,
  timings: readonly HookTiming[],
): HookTiming[] {
  const found: HookTiming[] = [];
  let at = createdAt;
  const fillUpTo = (end: number): void => {
    found.push(...step('constructors, and the entry point', 'construct', at, Math.min(end, startedAt)));
    found.push(...step('set-up between the hooks, such as routes', 'start', Math.max(at, startedAt), end));
  };
  for (const timing of timings
    .filter(({ startMs }) => startMs < readyAt)
    .sort((one, other) => one.startMs - other.startMs)) {
    fillUpTo(timing.startMs);
    at = Math.max(at, endOf(timing));
  }
  fillUpTo(readyAt);
  return found;
}
