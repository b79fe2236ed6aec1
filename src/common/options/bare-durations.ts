import { show } from '../errors.js';
import { isBareDigits } from './duration.js';

/** Text with no unit that gives less than this many milliseconds was probably meant as seconds. */
const SHORTEST_LIKELY: number = 100;

/** These options are usually set in minutes, so a larger number is doubtful too. */
const LONG_OPTIONS: ReadonlySet<string> = new Set([
  'startTimeout',
  'stalledAfter',
  'exitAfter',
  'ttl',
  'catchUp',
  'within',
]);
const SHORTEST_LIKELY_IF_LONG: number = 1000;

/** A mistake in one of these restarts a healthy process or drops a tick, so a number is doubted as text is. */
const COSTLY_OPTIONS: ReadonlySet<string> = new Set(['exitAfter', 'catchUp']);

const MOST_KEPT: number = 100;

/** Options are read where there is no log, as in a decorator or a factory. Their warnings wait here for the next app that starts. */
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
