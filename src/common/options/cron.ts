import type * as Croner from 'croner';
import { messageOf } from '../errors.js';
import { loadCron } from '../packages.js';
import { badOption, text, typed, type Check } from './checks.js';
import { bare } from './typed.js';

/** Gives the first time after `time` that is on the schedule, if there is one. Both are as `Date.now()` gives them. */
export type Calendar = (time: number) => number | undefined;

export const timezone: Check<string> = typed((value, place) => {
  const timeZone = text(value, place);
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return timeZone;
  } catch {
    throw badOption(place, value, "the name of a time zone, such as 'Europe/Berlin' or 'UTC'");
  }
});

/** Reads a cron expression. Only its times come from croner: the waiting and the calling are a worker's. */
export function readCron(expression: unknown, zone: string | undefined, place: string): Calendar {
  const Cron = loadCron();
  const wanted = "a cron expression such as '0 3 * * *'";
  const pattern = text(bare(expression), place);
  // `sloppyRanges` reads `0/5` as the cron package does, on which @nestjs/schedule is built.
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
