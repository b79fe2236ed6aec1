import { realTimers } from '../../common/async/real-timers.js';
import type { NamedWork } from '../../common/intakes.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import { rulesFor, type CheckedIntakes } from '../../common/options/intake-rules.js';
import type { Core, Extension, RunningIntake } from '../../lifecycle/index.js';

/** Work is logged once it is older than both `TIMES_SLOW` × `slowHookAfter` and `TIMES_USUAL` × its intake's `usualMs`. */
const TIMES_SLOW: number = 6;
const TIMES_USUAL: number = 3;

/** Replaces `TIMES_SLOW` for HTTP requests, whose usual duration is not measured, and which may be long polls. */
const TIMES_SLOW_OF_REQUEST: number = 24;

/** Logs work that runs far longer than usual, and fails liveness after `stalledAfter`. Its timer runs only while there is work. */
export class Stalls implements Extension {
  readonly name: string = 'stalls';
  readonly #core: Core;
  readonly #options: () => CheckedIntakes;
  readonly #stalledAfter: Map<RunningIntake, number> = new Map();
  /** For each intake with a logged stall: the time of the last warning, and how long to wait before the next one. */
  readonly #named: WeakMap<RunningIntake, { readonly at: number; readonly gap: number }> = new WeakMap();
  #timer: NodeJS.Timeout | undefined;

  constructor(core: Core, options: () => CheckedIntakes) {
    this.#core = core;
    this.#options = options;
  }

  intakeAdded(intake: RunningIntake): void {
    const { stalledAfter } = rulesFor(this.#options(), intake.name, intake.source.rules);
    if (stalledAfter === undefined) this.#stalledAfter.delete(intake);
    else this.#stalledAfter.set(intake, stalledAfter);
    // An HTTP server does not report each request, so poll for as long as the server is open.
    if (intake.source.unanswered && intake.state === 'open') this.workBegan();
  }

  intakeRemoved(intake: RunningIntake): void {
    this.#stalledAfter.delete(intake);
  }

  /**
   * Starts the poll for stalled work. It uses a real timer, because a test's fake clock would run the repeating poll
   * for ever.
   */
  workBegan(): void {
    const { settings, status } = this.#core;
    if (this.#timer || status.goingDown) return;
    const ms = Math.min(settings.slowHookAfter, LIMITS.stallPoll);
    this.#timer = realTimers.setTimeout(() => this.#look(), Math.max(ms, LIMITS.socketPoll)).unref();
  }

  stopBegins(): void {
    realTimers.clearTimeout(this.#timer);
  }

  /** The intakes whose work has run for longer than their `stalledAfter`. */
  failing(): RunningIntake[] {
    return [...this.#stalledAfter].flatMap(([intake, limit]) => (olderThan(intake, limit).length > 0 ? intake : []));
  }

  #look(): void {
    const { all } = this.#core.intakes;
    for (const intake of all) this.#nameIfStalled(intake);
    this.#timer = undefined;
    if (all.some(({ work, source, state }) => work.size > 0 || (source.unanswered && state === 'open')))
      this.workBegan();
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
      now - oldest.since > (this.#stalledAfter.get(intake) ?? Infinity)
        ? '. That is past stalledAfter, so liveness fails'
        : '';
    this.#core.events.warn(
      `${oldest.name}${more} of ${intake.name} is still running after ${formatMs(now - oldest.since)}${fails}`,
    );
  }

  #limitOf(intake: RunningIntake): number {
    const { source, usualMs } = intake;
    const { settings } = this.#core;
    const least = settings.slowHookAfter * (source.unanswered ? TIMES_SLOW_OF_REQUEST : TIMES_SLOW);
    return this.#stalledAfter.get(intake) ?? Math.max(least, TIMES_USUAL * usualMs, source.timeout?.() ?? 0);
  }
}

/** Returns the intake's work that is older than `ms`, oldest first. Open-ended work, such as a stream, is left out. */
function olderThan({ work, source }: RunningIntake, ms: number): NamedWork[] {
  if (source.isOpenEnded) return [];
  const pieces = source.unanswered?.() ?? work.pieces().filter(({ isOpenEnded }) => !isOpenEnded);
  return pieces.filter(({ since }) => performance.now() - since > ms).sort((one, other) => one.since - other.since);
}
