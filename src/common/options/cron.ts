import type * as Croner from 'croner';
import { messageOf } from '../errors.js';
import { loadCron } from '../packages.js';
import { badOption, text, typed, type Check } from './checks.js';
import { bare } from './typed.js';

/** Returns the first scheduled time after `time`, if there is one. Both are `Date.now()` timestamps. */
export type Calendar = (time: number) => number | undefined;

/** Returns the last time of a calendar that is after `since` and not after `until`. It looks back in doubling steps, as `since` may be long ago. */
export function latestTick(calendar: Calendar, since: number, until: number): number | undefined {
  for (let span = 1000; ; span *= 2) {
    const from = Math.max(since, until - span);
    let latest: number | undefined;
    for (let time = calendar(from); time !== undefined && time <= until; time = calendar(time)) latest = time;
    if (latest !== undefined || from === since) return latest;
  }
}

export const timezone: Check<string> = typed((value, place) => {
  const timeZone = text(value, place);
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return timeZone;
  } catch {
    throw badOption(place, value, "the name of a time zone, such as 'Europe/Berlin' or 'UTC'");
  }
});

/** Aliases that croner lacks, but that the `cron` package behind @nestjs/schedule supports. */
const ALIASES: ReadonlyMap<string, string> = new Map([
  ['@secondly', '* * * * * *'],
  ['@minutely', '* * * * *'],
  ['@weekdays', '0 0 * * 1-5'],
  ['@weekends', '0 0 * * 0,6'],
]);

/**
 * Translates the `cron` package's dialect for croner. There, a day of `1/1` defers to the weekday; in croner it matches
 * every day.
 */
function asCronReadsIt(expression: string): string {
  return ALIASES.get(expression.toLowerCase()) ?? expression.replace(/(?<=\s)1\/1(?=\s+\S+\s+\S+$)/, '*');
}

/** Parses a cron expression. croner only computes the times; Tidewell's worker does the waiting and runs the ticks. */
export function readCron(expression: unknown, zone: string | undefined, place: string): Calendar {
  const Cron = loadCron();
  const wanted = "a cron expression such as '0 3 * * *'";
  const pattern = asCronReadsIt(text(bare(expression), place));
  // `sloppyRanges` reads `0/5` as the cron package does.
  let cron: Croner.Cron;
  try {
    cron = new Cron(pattern, { timezone: zone, sloppyRanges: true });
  } catch (error) {
    throw badOption(place, expression, `${wanted} (${messageOf(error).replace(/^Cron\w+: |\.$/g, '')})`);
  }
  if (cron.getOnce()) throw badOption(place, expression, `${wanted}, not a date`);

  const calendar: Calendar = (time) => cron.nextRun(new Date(time))?.getTime();
  if (calendar(0) === undefined) throw badOption(place, expression, `${wanted}. No date ever matches this one`);
  return calendar;
}
