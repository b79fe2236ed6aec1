import {
  isRepeatable,
  isWayDown,
  type Cut,
  type HookResult,
  type HookTiming,
  type Outcome,
  type Phase,
  type StopReport,
} from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Events } from '../state/events.js';
import { exitCodeOf, type ExitFacts } from '../state/exit-code.js';
import type { Status } from '../state/status.js';
import { Blame } from './blame.js';
import type { Ending } from './call.js';
import { Timings } from './timings.js';

interface Progress {
  done: number;
  total: number;
}

const UNCOUNTED: Readonly<Progress> = { done: 0, total: 0 };

/** Records the hooks that ran and the errors, and builds the stop report from them. */
export class StopReportBuilder {
  readonly timings: Timings = new Timings();
  readonly blame: Blame = new Blame();
  readonly exitFacts: ExitFacts = {};
  readonly #status: Pick<Status, 'goingDown'>;
  readonly #events: Events;
  readonly #errors: Set<unknown> = new Set();
  readonly #hooks: HookResult[] = [];
  readonly #progress: Map<Phase, Progress> = new Map();
  #cut: readonly Cut[] = [];

  constructor(status: Pick<Status, 'goingDown'>, events: Events) {
    this.#status = status;
    this.#events = events;
  }

  /** Resets a phase's progress count, the "3/7" in the log. */
  expect(phase: Phase, total: number): void {
    this.#progress.set(phase, { done: 0, total });
  }

  /** The first code that is requested wins over any failure. */
  requestExitCode(exitCode: number): void {
    this.exitFacts.requested ||= exitCode;
  }

  addFailure(error: unknown): void {
    this.#errors.add(error);
    this.exitFacts.failed = true;
  }

  /** Records work that the stop did not let finish. `exitCode` applies unless something fails. */
  addInterruption(error: unknown, exitCode: number): void {
    this.#errors.add(error);
    this.exitFacts.interrupted = exitCode;
  }

  addCut(error: unknown, cut: readonly Cut[]): void {
    this.#errors.add(error);
    this.blame.noteCut(cut);
    this.noteCut(cut);
  }

  /** Lists work as cut in the report, without changing the exit code. */
  noteCut(cut: readonly Cut[]): void {
    this.#cut = this.#cut.concat(cut);
  }

  /** Records the duration of a step that is not a hook. */
  addTiming(step: Pick<HookTiming, 'name' | 'phase' | 'outcome'>, began: number, component?: Component): void {
    this.timings.add(component, { ...step, durationMs: performance.now() - began }, began);
  }

  record(
    component: Component | undefined,
    hook: Pick<Hook, 'kind' | 'name' | 'isInternal' | 'onlyWaits'>,
    began: number,
    { outcome, error }: Ending,
  ): HookResult {
    const { name } = hook;
    const phase = hook.kind as Phase;
    const durationMs = performance.now() - began;
    const wentWrong = outcome === 'failed' || outcome === 'timeout';
    const result = wentWrong ? { name, phase, outcome, durationMs, error } : { name, phase, outcome, durationMs };

    if (this.#belongsInReport(phase, outcome)) {
      this.#hooks.push(result);
      if (wentWrong) this.#errors.add(error);
      if (wentWrong) this.blame.noteHook(component, hook, outcome);
      if (outcome === 'failed') this.exitFacts.failed = true;
    }
    this.timings.add(component, result, began);
    const progress = hook.isInternal ? UNCOUNTED : this.#advance(phase);
    if (this.#events.heard) this.#events.emit({ type: 'hook:end', ...result, provider: component?.name, ...progress });
    return result;
  }

  report(reason: string, began: number, dropped: readonly string[]): StopReport {
    return {
      ok: this.#errors.size === 0,
      exitCode: exitCodeOf({ ...this.exitFacts, timedOut: this.#errors.size > 0 }),
      reason,
      errors: [...this.#errors],
      hooks: [...this.#hooks],
      cut: this.#cut,
      ...(dropped.length > 0 && { dropped }),
      durationMs: performance.now() - began,
    };
  }

  #belongsInReport(phase: Phase, outcome: Outcome): boolean {
    // The app survives the failure of a repeatable hook, so that counts only if the stop has to leave the hook unfinished.
    if (isRepeatable(phase)) return outcome === 'timeout' && this.#status.goingDown;
    return outcome !== 'ok' || isWayDown(phase);
  }

  #advance(phase: Phase): Progress {
    const progress = this.#progress.get(phase) ?? { done: 0, total: 0 };
    progress.done++;
    progress.total = Math.max(progress.total, progress.done);
    return progress;
  }
}
