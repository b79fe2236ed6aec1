import { realTimers } from '../../common/async/real-timers.js';
import { onAbort } from '../../common/async/signals.js';
import { formatMs } from '../../common/options/duration.js';
import type { Core } from '../state/core.js';
import { LIMITS } from '../state/limits.js';
import type { RunningIntake } from './intake.js';

/** Work is named after this many times `slowHookAfter`, and this many times the longest that its intake has lately seen end. */
const TIMES_SLOW: number = 6;
const TIMES_USUAL: number = 3;

/** A server's requests are not timed, and a long poll is ordinary. */
const TIMES_SLOW_OF_REQUEST: number = 24;

/** Names work that runs far longer than its kind should. It looks only while there is work. */
export class Stalls {
  readonly #needs: Core;
  readonly #intakes: () => RunningIntake[];
  /** For each intake that has been named, when that was, and how long until the next time. */
  readonly #named: WeakMap<RunningIntake, { readonly at: number; readonly gap: number }> = new WeakMap();
  #timer: NodeJS.Timeout | undefined;

  constructor(needs: Core, intakes: () => RunningIntake[]) {
    this.#needs = needs;
    this.#intakes = intakes;
    onAbort(needs.status.draining, () => realTimers.clearTimeout(this.#timer));
  }

  /** Says that there is work. The timer is a real one, so that a test's fake clock never runs it without end. */
  watch(): void {
    const { settings, status } = this.#needs;
    if (this.#timer || status.goingDown) return;
    const ms = Math.min(settings.slowHookAfter, LIMITS.stallPoll);
    this.#timer = realTimers.setTimeout(() => this.#look(), Math.max(ms, LIMITS.socketPoll)).unref();
  }

  /** The intakes whose work has run for longer than their `stalledAfter`. */
  failing(): RunningIntake[] {
    return this.#intakes().filter((intake) => {
      const { stalledAfter } = intake.rules;
      return stalledAfter !== undefined && olderThan(intake, stalledAfter).length > 0;
    });
  }

  #look(): void {
    const intakes = this.#intakes();
    for (const intake of intakes) this.#nameIfStalled(intake);
    this.#timer = undefined;
    if (intakes.some(({ list, source, state }) => list.size > 0 || (source.unanswered && state === 'open')))
      this.watch();
  }

  #nameIfStalled(intake: RunningIntake): void {
    const now = performance.now();
    const limit = this.#limitOf(intake);
    const [oldest, ...others] = olderThan(intake, limit);
    if (!oldest) return void this.#named.delete(intake);
    const { at, gap } = this.#named.get(intake) ?? { at: -Infinity, gap: limit / 2 };
    if (now - at < gap) return;
    this.#named.set(intake, { at: now, gap: 2 * gap });
    const more = others.length > 0 ? `, and ${others.length} more,` : '';
    const fails =
      now - oldest.since > (intake.rules.stalledAfter ?? Infinity)
        ? '. That is past stalledAfter, so liveness fails'
        : '';
    this.#needs.events.warn(
      `${oldest.name}${more} of ${intake.name} is still running after ${formatMs(now - oldest.since)}${fails}`,
    );
  }

  #limitOf({ source, rules, usualMs }: RunningIntake): number {
    const { settings } = this.#needs;
    const least = settings.slowHookAfter * (source.unanswered ? TIMES_SLOW_OF_REQUEST : TIMES_SLOW);
    return rules.stalledAfter ?? Math.max(least, TIMES_USUAL * usualMs, source.timeout?.() ?? 0);
  }
}

/** Oldest first. A subscription has no end of its own, and neither may a socket's listener. */
function olderThan({ name, list, source, heldBy }: RunningIntake, ms: number): { name: string; since: number }[] {
  if (heldBy.size > 0) return [];
  const pieces = name.startsWith('server:')
    ? (source.unanswered?.() ?? [])
    : [...list].filter(({ isStream }) => !isStream);
  return pieces.filter(({ since }) => performance.now() - since > ms).sort((one, other) => one.since - other.since);
}
