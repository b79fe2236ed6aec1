import {
  badOption,
  duration,
  flag,
  interval,
  nested,
  text,
  typed,
  type Check,
  type Checked,
  type Schema,
} from './checks.js';
import type { Duration } from './duration.js';
import { bare } from './typed.js';

/** When a consumer, worker or schedule is paused, and when it counts as stalled. */
export interface IntakeRules {
  /**
   * Pauses the intake while a readiness probe of its provider's dependencies is down. If it has no provider, any probe
   * counts.
   */
  pauseWhileDown?: boolean | undefined;
  /** Pauses the intake unless this replica is the leader for the lease of this name. The app must provide `LEASES`. */
  lease?: string | undefined;
  /** Fails liveness while any of the intake's in-flight work has been running for longer than this. */
  stalledAfter?: Duration | undefined;
}

/** Which intakes take work in this process, and when they are paused. */
export interface IntakesOptions {
  /** The only consumers and schedules that take work, such as `'queue:*, worker:Outbox.*'`, or `'none'`. Default: all. */
  only?: string | readonly string[] | undefined;
  /**
   * Rules by name pattern, for intakes that a package declares. An intake's own options win, and then the last matching
   * pattern.
   */
  rules?:
    | Readonly<
        Record<
          string,
          IntakeRules & {
            /**
             * For a NestJS queue or schedule. `false` keeps it closed for the whole drain, even if in-flight work may
             * be waiting for it.
             */
            reopen?: boolean | undefined;
            /**
             * For a cron schedule with a lease: a new leader runs a tick that every replica missed, if the tick is at
             * most this old. Default: 1 min.
             */
            catchUp?: Duration | undefined;
          }
        >
      >
    | undefined;
}

/** An empty lease name is an error rather than unset, because with no lease every replica would run the work. */
const leaseName: Check<string> = (value, place) => text(bare(value), place);

export const INTAKE_RULES = { pauseWhileDown: flag, lease: leaseName, stalledAfter: interval } satisfies Schema;

const PATTERN_RULES = { ...INTAKE_RULES, reopen: flag, catchUp: duration } satisfies Schema;

export type CheckedRules = Checked<typeof PATTERN_RULES>;

const only: Check<string[] | undefined> = typed((value, place) => {
  const given: unknown[] = Array.isArray(value) ? value : text(value, place).split(',');
  const patterns = given.map(bare).filter((pattern) => pattern !== '');
  // Splitting an empty environment variable produces `['']`, which also means unset.
  if (Array.isArray(value) && given.length > 0 && patterns.length === 0) return undefined;
  if (patterns.length === 1 && String(patterns[0]).toLowerCase() === 'none') return [];
  return patterns.map((pattern) => text(pattern, place));
});

const rules: Check<[string, CheckedRules][]> = (value, place, problems) => {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw badOption(place, value, "an object such as { 'queue:*': { pauseWhileDown: true } }");
  return Object.entries(value).map(([pattern, given]) => [
    pattern,
    nested(PATTERN_RULES)(given, `${place}, for ${pattern},`, problems),
  ]);
};

export const INTAKES_OPTIONS = { only, rules } satisfies Schema;

export type CheckedIntakes = Checked<typeof INTAKES_OPTIONS>;

/** In a pattern, `*` stands for any text. */
export function matches(pattern: string, name: string): boolean {
  const [first = '', ...parts] = pattern.split('*');
  const last = parts.pop();
  if (last === undefined) return name === pattern;
  if (!name.startsWith(first)) return false;
  // The earliest place for each part leaves the most room for the rest, so no other place needs to be tried.
  let reached = first.length;
  for (const part of parts) {
    const at = name.indexOf(part, reached);
    if (at < 0) return false;
    reached = at + part.length;
  }
  return name.slice(reached).endsWith(last);
}

/** Picks the intake rules out of a larger options object. */
export function rulesIn(options: CheckedRules): CheckedRules {
  return Object.fromEntries(Object.entries(options).filter(([key]) => Object.hasOwn(PATTERN_RULES, key)));
}

/** Merges the rules for one intake: each matching pattern in order, and then the intake's own rules. Later ones win. */
export function rulesFor(options: CheckedIntakes, name: string, own: CheckedRules | undefined): CheckedRules {
  const matching = (options.rules ?? []).filter(([pattern]) => matches(pattern, name));
  return Object.assign({}, ...matching.map(([, each]) => each), own) as CheckedRules;
}
