import { show } from '../errors.js';
import { isBareDigits } from './duration.js';

/** A string with no unit, such as `'30'`, was probably meant as seconds if it is below this many milliseconds. */
const SHORTEST_LIKELY: number = 100;

/** These options are usually minutes long, so they use the higher threshold `SHORTEST_LIKELY_IF_LONG`. */
const LONG_OPTIONS: ReadonlySet<string> = new Set([
  'startTimeout',
  'stalledAfter',
  'exitAfter',
  'ttl',
  'catchUp',
  'within',
]);
const SHORTEST_LIKELY_IF_LONG: number = 1000;

/**
 * A wrong unit in these options restarts a healthy process or drops a tick, so numbers are checked as well as strings.
 */
const COSTLY_OPTIONS: ReadonlySet<string> = new Set(['exitAfter', 'catchUp']);

const MOST_KEPT: number = 100;

/** Warnings for the next app that starts to log. Options are often read where there is no logger, as in a decorator. */
const warnings: Set<string> = new Set();

/** Notes a warning if a duration is text with no unit, as from an environment variable, and is unlikely to mean milliseconds. */
export function noteIfMeantAsSeconds(key: string, place: string, value: unknown, ms: number): void {
  const shortest = LONG_OPTIONS.has(key) ? SHORTEST_LIKELY_IF_LONG : SHORTEST_LIKELY;
  const hasNoUnit = isBareDigits(value) || (typeof value === 'number' && COSTLY_OPTIONS.has(key));
  if (!hasNoUnit || ms === 0 || ms >= shortest || warnings.size >= MOST_KEPT) return;
  warnings.add(`${key} of ${place} is ${show(value)}, which means ${ms} ms. For seconds, write '${ms}s'`);
}

export function takeDurationWarnings(): string[] {
  const taken = [...warnings];
  warnings.clear();
  return taken;
}
