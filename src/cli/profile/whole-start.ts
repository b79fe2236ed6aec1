import type { HookTiming, Phase } from '../../common/events.js';
import { endOf } from '../../inspect/critical-path.js';
import type { Snapshot } from '../../inspect/snapshot.js';
import type { Recording } from './recording.js';

/** A step shorter than this many milliseconds gets no row. */
const SHORTEST: number = 5;

/** These two steps are hidden, because the Nest hooks that run inside them have rows of their own. */
const ENCLOSING: readonly string[] = ['NestJS init()', 'NestJS close()'];

export const NODES_START: string = "Node's own start";
export const OTHER_IMPORTS: string = "the app's own code, and ES modules";

function step(name: string, phase: Phase, from: number, to: number): HookTiming[] {
  return to - from < SHORTEST ? [] : [{ name, phase, outcome: 'ok', startMs: from, durationMs: to - from }];
}

/** Returns the snapshot with times since the process began, and with added steps for the time outside hooks, such as imports. */
export function withWholeStart(recording: Recording): Snapshot {
  const { snapshot, bootedAt, importedAt, beganAt, createdAt } = recording;
  const shifted = (timings: readonly HookTiming[]): HookTiming[] =>
    timings
      .filter(({ name }) => !ENCLOSING.includes(name))
      .map((timing) => ({ ...timing, startMs: timing.startMs + createdAt }));
  const providers = snapshot.providers.map((provider) => ({ ...provider, timings: shifted(provider.timings) }));
  const own = shifted(snapshot.timings);
  const timings = [
    ...step(NODES_START, 'import', 0, bootedAt),
    ...importSteps(recording),
    ...step('an earlier app of the entry point', 'construct', importedAt, beganAt),
    ...step("Nest's scan of the modules", 'construct', beganAt, createdAt),
    ...own,
    ...gaps(recording, [...own, ...providers.flatMap((provider) => provider.timings)]),
  ];
  return { ...snapshot, providers, timings };
}

/** Returns one step for each package, the slowest first. The order is not the real one, because a package loads in many pieces. */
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
    found.push(...step('the providers, and run the entry point', 'construct', at, Math.min(end, startedAt)));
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
