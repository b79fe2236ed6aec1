import { show } from '../../common/errors.js';
import { formatMs, isBareDigits } from '../../common/options/duration.js';
import { SHARE_BEFORE_SUCCESSOR } from '../../lifecycle/index.js';

export const DEFAULT_HOOK_TIMEOUT: number = 10_000;

const TIME_OPTIONS = [
  'gracePeriod',
  'startTimeout',
  'drainDelay',
  'drainTimeout',
  'hookTimeout',
  'shutdownTimeout',
  'slowHookAfter',
] as const;
const PARTS = ['drainDelay', 'drainTimeout', 'hookTimeout'] as const;

export type Limits = Partial<Record<(typeof TIME_OPTIONS)[number], number>>;

/** Counts a limit of Infinity as 0. Such a step reserves no time in the budget, and uses whatever time is left. */
export function finite(limit: number = 0): number {
  return limit === Infinity ? 0 : limit;
}

/** Returns the shortest `shutdownTimeout` in which the delay, the drain and one hook each get their full time. */
export function timeFor(limits: Limits): number {
  const [delay = 0, drain = 0, hook = 0] = PARTS.map((name) => finite(limits[name]));
  return Math.max(delay / SHARE_BEFORE_SUCCESSOR, delay + drain / SHARE_BEFORE_SUCCESSOR, delay + drain + hook);
}

/** Returns warnings about time limits that are valid but probably mistakes. `given` is the options as the user wrote them. */
export function warningsAbout(limits: Limits, given: unknown): string[] {
  const written = Object(given) as Record<string, unknown>;
  const warnings: string[] = [];
  for (const name of TIME_OPTIONS) {
    if (limits[name] === 0 && name.endsWith('Timeout') && isBareDigits(written[name]))
      warnings.push(`${name} is ${show(written[name])}, which allows 0 ms. For no limit, write 'Infinity'`);
  }
  const { shutdownTimeout = Infinity } = limits;
  const needed = timeFor(limits);
  if (needed > shutdownTimeout) {
    const parts = PARTS.filter((name) => finite(limits[name]) > 0).map(
      (name) => `${name} (${formatMs(limits[name] ?? 0)})`,
    );
    warnings.push(
      `shutdownTimeout (${formatMs(shutdownTimeout)}) would cut short ${parts.join(' and ')}. Raise it above ${formatMs(needed)}, or leave it unset`,
    );
  }
  return warnings;
}
