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

/** When a consumer, a worker or a schedule is held, and when it counts as stalled. */
export interface IntakeRules {
  /** Holds it while a readiness probe of what its provider injects is down. Without a provider, any probe counts. */
  pauseWhileDown?: boolean | undefined;
  /** Holds it unless this replica has the lease of this name. The app has to provide `LEASES`. */
  lease?: string | undefined;
  /** Fails liveness while a piece of its work has been running for longer than this. */
  stalledAfter?: Duration | undefined;
}

/** Which intakes take work in this process, and when they are held. */
export interface IntakesOptions {
  /** The only consumers and schedules that take work, such as `'queue:*, worker:Outbox.*'`, or `'none'`. Default: all. */
  only?: string | readonly string[] | undefined;
  /** Rules by a pattern of names, for what a package declares. An intake's own options win, and then the later pattern. */
  rules?:
    | Readonly<
        Record<
          string,
          IntakeRules & {
            /** For a queue or schedule of NestJS. `false` keeps it shut from the signal on, also while other work may be waiting for it. */
            reopen?: boolean | undefined;
            /** For a cron schedule with a lease: how old a tick that no replica ran may be, to be run by the next holder. Default: 1 min. */
            catchUp?: Duration | undefined;
          }
        >
      >
    | undefined;
}

/** Unlike other text from a settings file, an empty name is refused. With no lease, every replica would run the work. */
const leaseName: Check<string> = (value, place) => text(bare(value), place);

export const INTAKE_RULES = { pauseWhileDown: flag, lease: leaseName, stalledAfter: interval } satisfies Schema;

const PATTERN_RULES = { ...INTAKE_RULES, reopen: flag, catchUp: duration } satisfies Schema;

export type CheckedRules = Checked<typeof PATTERN_RULES>;

const only: Check<string[] | undefined> = typed((value, place) => {
  const given: unknown[] = Array.isArray(value) ? value : text(value, place).split(',');
  const patterns = given.map(bare).filter((pattern) => pattern !== '');
  // An empty variable that has been split into a list is as unset as the empty text.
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

/** The rules among other options. */
export function rulesIn(options: CheckedRules): CheckedRules {
  return Object.fromEntries(Object.entries(options).filter(([key]) => Object.hasOwn(PATTERN_RULES, key)));
}

/** The rules of one intake: those of each matching pattern in the app's options, and then its own. */
export function rulesFor(options: CheckedIntakes, name: string, own: CheckedRules | undefined): CheckedRules {
  const matching = (options.rules ?? []).filter(([pattern]) => matches(pattern, name));
  return Object.assign({}, ...matching.map(([, each]) => each), own) as CheckedRules;
}
