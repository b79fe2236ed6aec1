import { noop } from '../../common/async/promises.js';
import type { Steps } from '../../common/async/steps.js';
import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { DOWN, UP, type Component } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import type { AbandonedCalls } from '../hooks/abandoned.js';
import { DEPENDENCIES, DEPENDENTS, type Runner } from '../hooks/runner.js';
import type { Core } from '../state/core.js';
import type { HookResult, Operation } from '../state/events.js';
import { LIMITS } from '../state/limits.js';
import type { IntakeRegistry } from '../work/intakes.js';
import type { Origins } from '../work/origins.js';
import type { Origin } from '../work/work.js';

/** How a reload, suspend or resume went. It is not `ok` if a hook failed, or if a shutdown pre-empted it. */
export interface OperationReport {
  readonly ok: boolean;
  readonly errors: readonly unknown[];
  readonly hooks: readonly HookResult[];
  readonly durationMs: number;
}

interface Needs extends Core {
  readonly providers: Providers;
  readonly runner: Runner;
  readonly abandoned: AbandonedCalls;
  readonly origins: Origins;
  readonly intakes: IntakeRegistry;
  /** Waits for the running ticks, except the one that asks, and gives an error for each that took too long. */
  readonly finishTicks: (asker: Origin | undefined) => Promise<unknown[]>;
}

/** What one operation has done so far. */
interface Progress {
  readonly hooks: HookResult[];
  readonly errors: unknown[];
}

/** Reload, suspend and resume, one at a time. */
export class Operations {
  readonly #needs: Needs;
  /** The providers that are suspended. One that is `resuming` needs both kinds of hook again. */
  readonly #suspended: Map<Component, 'suspended' | 'resuming'> = new Map();
  /** Whether every provider has started, so that operations can run. */
  #open: boolean = false;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** From here on, an operation that a worker or a ready hook asks for runs at once. */
  open(): void {
    this.#open = true;
  }

  /** During the start, this waits until the app is running. */
  async run(operation: Operation): Promise<OperationReport> {
    const { status } = this.#needs;
    if (status.state === 'starting') await status.waitFor('running').catch(noop);
    return this.#enqueue(operation);
  }

  /** As {@link run}, for a caller that the start may be waiting for. A start hook gets an early answer, not a deadlock. */
  async request(operation: Operation): Promise<OperationReport> {
    if (this.#open) return this.#enqueue(operation);
    const suspects = [...this.#needs.runner.running];
    const report = this.run(operation);
    const hooksEnded = await settlesWithin(
      Promise.all(suspects.map((call) => call.whenSettled())),
      LIMITS.earlyOperation,
    );
    if (hooksEnded) return report;
    const error = new TidewellError(
      'TIDEWELL_WRONG_STATE',
      `${operation}() has not run yet, and will once the app has started. To wait for it, call it in an @OnReady hook.`,
    );
    return { ok: false, errors: [error], hooks: [], durationMs: LIMITS.earlyOperation };
  }

  #enqueue(operation: Operation): Promise<OperationReport> {
    const asker = this.#needs.origins.current;
    const report = this.#queue.then(() => this.#run(operation, asker));
    this.#queue = report;
    return report;
  }

  async #run(operation: Operation, asker: Origin | undefined): Promise<OperationReport> {
    const { status, events } = this.#needs;
    const began = performance.now();
    const progress: Progress = { hooks: [], errors: [] };
    const runs = this.#canRun && this.#changesAnything(operation);
    if (runs) await this.#perform(operation, progress, asker);

    const { hooks, errors } = progress;
    if (!this.#canRun) errors.push(status.wrongState(`${operation}() did not run`, 'It needs a running app.'));
    const ok = errors.length === 0;
    const durationMs = performance.now() - began;
    if (runs) events.emit({ type: 'operation', operation, ok, durationMs });
    return { ok, errors, hooks, durationMs };
  }

  get #canRun(): boolean {
    return this.#open && !this.#needs.status.goingDown;
  }

  #changesAnything(operation: Operation): boolean {
    const { status, providers } = this.#needs;
    if (operation === 'resume') return status.suspended;
    if (operation === 'reload') return true;
    return providers.all.some((component) => this.#suspended.get(component) !== 'suspended');
  }

  #perform(operation: Operation, progress: Progress, asker: Origin | undefined): Promise<void> {
    if (operation === 'reload') return this.#reload(progress);
    return operation === 'suspend' ? this.#suspend(progress, asker) : this.#resume(progress);
  }

  /** A failure holds nothing up. */
  #reload(progress: Progress): Promise<void> {
    return this.#needs.runner.along('reload', UP, (component) => this.#reloadProvider(component, progress));
  }

  *#reloadProvider(component: Component, progress: Progress): Steps {
    for (const hook of component.hooksOf('reload')) yield* this.#call(component, hook, progress);
  }

  /** A failure begins no more hooks. It resumes what was suspended, unless the app was suspended before. */
  async #suspend(progress: Progress, asker: Origin | undefined): Promise<void> {
    const { status, events, runner, providers, intakes, finishTicks } = this.#needs;
    const wasSuspended = status.suspended;
    status.suspend();
    const lateErrors = await Promise.all([intakes.suspend(), finishTicks(asker)]);
    for (const error of lateErrors.flat()) {
      events.logError('The suspend', error);
      progress.errors.push(error);
    }
    await runner.along('suspend', DOWN, (component) => this.#suspendProvider(component, progress));
    if (progress.errors.length === 0) {
      for (const component of providers.all) this.#suspended.set(component, 'suspended');
    } else if (!wasSuspended) {
      const undoing: Progress = { hooks: progress.hooks, errors: [] };
      await this.#resume(undoing);
      progress.errors.push(...undoing.errors);
    }
  }

  *#suspendProvider(component: Component, progress: Progress): Steps {
    if (this.#suspended.get(component) === 'suspended') return;
    for (const hook of component.hooksOf('suspend')) {
      if (progress.errors.length > 0) return;
      const outcome = yield* this.#call(component, hook, progress);
      if (outcome !== 'ok') return;
    }
    this.#suspended.set(component, 'suspended');
  }

  /** A failure begins no more hooks, and leaves the app suspended. */
  async #resume(progress: Progress): Promise<void> {
    const { status, runner, intakes } = this.#needs;
    await runner.along('resume', UP, (component) => this.#resumeProvider(component, progress));
    if (progress.errors.length > 0 || status.goingDown) return;
    this.#suspended.clear();
    status.resume();
    intakes.resume();
  }

  *#resumeProvider(component: Component, progress: Progress): Steps {
    if (!this.#suspended.has(component)) return;
    for (const hook of component.hooksOf('resume')) {
      if (progress.errors.length > 0) return;
      const outcome = yield* this.#call(component, hook, progress);
      // A hook that timed out may yet take effect.
      if (outcome !== 'failed') this.#suspended.set(component, 'resuming');
      if (outcome !== 'ok') return;
    }
    this.#suspended.delete(component);
  }

  *#call(component: Component, hook: Hook, progress: Progress): Steps<HookResult['outcome']> {
    const { settings, status, runner, abandoned } = this.#needs;
    const limit = hook.settings.timeout ?? settings.hookTimeout;
    const lastCall = abandoned.settling(hook);
    if (lastCall) yield settlesWithin(lastCall, limit, status.draining);
    if (status.goingDown) return 'skipped';
    const result = yield* runner.run(component, hook, limit, hook.kind === 'suspend' ? DEPENDENCIES : DEPENDENTS);
    progress.hooks.push(result);
    if ('error' in result) progress.errors.push(result.error);
    return result.outcome;
  }
}
