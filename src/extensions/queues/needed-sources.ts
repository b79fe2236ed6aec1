import { aborted } from '../../common/async/signals.js';
import { settlesWithin, until } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import { rulesFor, type CheckedIntakes, type CheckedRules } from '../../common/options/intake-rules.js';
import type { Core, RunningIntake } from '../../lifecycle/index.js';

/**
 * During the drain, new work begins only if the remaining time is more than this multiple of the work's recent
 * duration.
 */
const MARGIN: number = 1.5;

interface Needs extends Core {
  readonly options: () => CheckedIntakes;
  /** Resolves when the servers have answered all their requests. */
  readonly serversDrained: Promise<void>;
}

/** Pauses and resumes a queue's consumer. */
export interface Valve {
  readonly shut: () => unknown;
  readonly open: () => unknown;
}

/**
 * Decides whether a queue or a schedule keeps working during the drain. In-flight work may depend on it: a request may
 * await a job of its own app, or a job may await a batch that a tick writes. Tidewell cannot detect such a wait, so
 * these rules allow for it while limiting the extra work.
 */
export class NeededSources {
  /**
   * Intakes whose running work is no reason to keep schedules ticking in the drain: the schedules themselves, and
   * intakes such as event listeners, whose work a tick may have started. Ticks would otherwise keep each other going.
   */
  readonly followers: WeakSet<RunningIntake> = new WeakSet();
  /** The Bull and BullMQ queues. */
  readonly queues: RunningIntake[] = [];
  readonly #needs: Needs;
  readonly #shutQueues: Map<RunningIntake, 'shut' | 'reopened'> = new Map();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Whether the drain has paused the queue but not closed it, because a request may still need one of its jobs. */
  isLingering(queue: RunningIntake): boolean {
    const { status } = this.#needs;
    return this.#shutQueues.has(queue) && (!status.closing.aborted || this.#hasUnanswered);
  }

  /** Whether a job that the queue has fetched must be returned to the queue instead of being run. */
  turnsJobAway(queue: RunningIntake): boolean {
    const state = this.#shutQueues.get(queue);
    return state === 'shut' || (state === 'reopened' && !this.#mayTakeJobs(queue));
  }

  /**
   * Pauses a queue, and resumes it while unanswered requests may be waiting for its jobs. Resolves when the queue can
   * be closed.
   */
  async linger(queue: RunningIntake, valve: Valve): Promise<void> {
    const { status, intakes, serversDrained } = this.#needs;
    if (!intakes.all.some(({ source }) => source.unanswered)) return;
    this.#shutQueues.set(queue, 'shut');
    await valve.shut();
    if (!this.#mayReopen(queue)) return;
    await aborted(status.closing);
    await settlesWithin(serversDrained, LIMITS.reopenAfter, status.termination);
    if (this.#mayTakeJobs(queue)) {
      this.#shutQueues.set(queue, 'reopened');
      await valve.open();
      await until(() => !this.#mayTakeJobs(queue), status.drainDeadline);
      this.#shutQueues.set(queue, 'shut');
    }
  }

  /** Whether a tick that repeats every `period` ms may begin, although the drain has closed its schedule. */
  mayTick(schedule: RunningIntake, period: number): boolean {
    const { status, intakes } = this.#needs;
    if (!this.#mayReopen(schedule) || this.#rulesOf(schedule).lease !== undefined) return false;
    if (period >= this.#drainLength || !this.#fits(schedule)) return false;
    const isServing = !status.closing.aborted && intakes.all.some(({ source }) => source.closeOn === 'listeners');
    const hasLeadingWork = (intake: RunningIntake): boolean =>
      intake.source.closeOn !== 'owner' && !this.followers.has(intake) && intake.running > 0;
    return isServing || intakes.all.some(hasLeadingWork);
  }

  get #hasUnanswered(): boolean {
    const { intakes } = this.#needs;
    return intakes.all.some(({ source }) => source.unanswered?.().length);
  }

  #mayTakeJobs(queue: RunningIntake): boolean {
    return this.#hasUnanswered && this.#mayReopen(queue) && this.#fits(queue);
  }

  #mayReopen(intake: RunningIntake): boolean {
    const { status } = this.#needs;
    const isDraining = status.state === 'draining' && status.wasReady && !status.terminated;
    return isDraining && intake.takesWork && this.#rulesOf(intake).reopen !== false;
  }

  #fits(intake: RunningIntake): boolean {
    const { status } = this.#needs;
    const recent = Math.max(intake.usualMs, intake.describe().oldestMs ?? 0);
    const left = Math.min(status.drainDeadline - performance.now(), this.#drainLength);
    return MARGIN * recent < left;
  }

  /** The drain's timeout. During the drain delay, this is the timeout that the drain would get if it began now. */
  get #drainLength(): number {
    const { settings, status } = this.#needs;
    if (status.drainLimit < Infinity) return status.drainLimit;
    return settings.drainTimeout(status.reason, status.deadline - performance.now());
  }

  #rulesOf({ name, source }: RunningIntake): CheckedRules {
    const { options } = this.#needs;
    return rulesFor(options(), name, source.rules);
  }
}
