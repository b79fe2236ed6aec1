import type { Hook } from '../common/hooks.js';
import type { Ending, Outcome } from './call.js';
import type { Component } from './component.js';
import { WAY_DOWN, type Cut, type HookResult, type HookTiming, type Phase, type StopReport } from './events.js';
import type { Status } from './status.js';

const OPERATIONS: ReadonlySet<Phase> = new Set(['reload', 'suspend', 'resume']);

/** Keeps account of what ran and what went wrong, and makes the stop report from it. */
export class Ledger {
  readonly errors: unknown[] = [];
  /** The timings of what belongs to no provider. */
  readonly unowned: HookTiming[] = [];
  cut: readonly Cut[] = [];
  /** The exit code that `lifecycle.shutdown` asked for. */
  requestedCode: number = 0;
  /** Whether anything failed, as opposed to only timing out. */
  failed: boolean = false;
  readonly #status: Status;
  readonly #createdAt: number = performance.now();
  readonly #hooks: HookResult[] = [];
  readonly #progress: Map<Phase, { done: number; total: number }> = new Map();

  constructor(status: Status) {
    this.#status = status;
  }

  /** Begins the count behind "3/7". */
  expect(phase: Phase, total: number): void {
    this.#progress.set(phase, { done: 0, total });
  }

  addError(error: unknown, failed: boolean): void {
    if (!this.errors.includes(error)) this.errors.push(error);
    this.failed ||= failed;
  }

  record(component: Component | undefined, hook: Hook, began: number, { outcome, error }: Ending): HookResult {
    const { name } = hook;
    const phase = hook.kind as Phase;
    const durationMs = performance.now() - began;
    const wrong = outcome === 'failed' || outcome === 'timeout';
    const result: HookResult = wrong
      ? { name, phase, outcome, durationMs, error }
      : { name, phase, outcome, durationMs };
    const operation = OPERATIONS.has(phase);

    // A failed reload leaves the app running, so it has no bearing on the exit code.
    if (!operation && (outcome !== 'ok' || WAY_DOWN.includes(phase))) {
      this.#hooks.push(result);
      if (wrong) this.addError(error, outcome === 'failed');
    }
    const timing = this.timing(name, phase, outcome, began, durationMs);
    if (component) {
      const { timings } = component;
      const kept = operation ? timings.filter((old) => old.name !== name || old.phase !== phase) : timings;
      component.timings = kept.concat(timing);
    } else {
      this.unowned.push(timing);
    }
    const progress = this.#progress.get(phase) ?? { done: 0, total: 0 };
    progress.total = Math.max(progress.total, ++progress.done);
    if (this.#status.events.heard) {
      this.#status.events.emit({ type: 'hook:end', ...result, provider: component?.name, ...progress });
    }
    return result;
  }

  timing(name: string, phase: Phase, outcome: Outcome, began: number, durationMs: number): HookTiming {
    return { name, phase, outcome, durationMs, startMs: began - this.#createdAt };
  }

  report(reason: string, began: number): StopReport {
    const ok = this.errors.length === 0;
    return {
      ok,
      exitCode: this.requestedCode || (ok ? 0 : this.failed ? 1 : 124),
      reason,
      errors: [...this.errors],
      hooks: [...this.#hooks],
      cut: this.cut,
      durationMs: performance.now() - began,
    };
  }
}
