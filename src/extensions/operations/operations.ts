import { deferred, noop, type Deferred } from '../../common/async/promises.js';
import type { Steps } from '../../common/async/steps.js';
import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError } from '../../common/errors.js';
import type { HookResult, Operation } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import {
  DEPENDENCIES,
  DEPENDENTS,
  DOWN,
  UP,
  type Component,
  type Core,
  type Extension,
  type RunningIntake,
} from '../../lifecycle/index.js';

/** The result of a reload, suspend or resume. `ok` is false if a hook failed, or if a shutdown pre-empted the operation. */
export interface OperationReport {
  readonly ok: boolean;
  readonly errors: readonly unknown[];
  readonly hooks: readonly HookResult[];
  readonly durationMs: number;
}

/** Waits for work that must finish before a suspend, and returns an error for each piece that times out. */
type SuspendWait = () => Promise<unknown[]>;

/** The read-only view of `Operations`, for extensions that only need to know whether the app is suspended. */
export type Suspension = Pick<Operations, 'isSuspended' | 'resumption'>;

const SUSPENDED: string = 'the app is suspended';

/** The hook results and errors that one operation has collected so far. */
interface Progress {
  readonly hooks: HookResult[];
  readonly errors: unknown[];
}

/** Runs `reload()`, `suspend()` and `resume()`, one at a time. */
export class Operations implements Extension {
  readonly name: string = 'operations';
  readonly #core: Core;
  /** The suspended providers. A `resuming` provider is partly resumed, so it needs either its suspend or its resume hooks again. */
  readonly #suspended: Map<Component, 'suspended' | 'resuming'> = new Map();
  readonly #suspendWaits: SuspendWait[] = [() => this.#holdIntakes()];
  #suspension: Deferred<void> | undefined;
  /** Whether every provider has started, so that operations can run. */
  #open: boolean = false;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(core: Core) {
    this.#core = core;
  }

  get isSuspended(): boolean {
    return this.#suspension !== undefined;
  }

  /** While the app is suspended, a promise that resolves when it resumes. */
  get resumption(): Promise<void> | undefined {
    return this.#suspension?.promise;
  }

  /** From now on, an operation requested by a worker or a ready hook runs without waiting for the start to finish. */
  open(): void {
    this.#open = true;
  }

  intakeAdded(intake: RunningIntake): void {
    if (this.isSuspended && intake.source.canBeHeld) intake.hold('suspend()', SUSPENDED);
  }

  /** Adds a wait that comes before the suspend hooks. It runs in the async context of the caller of `suspend()`. */
  beforeSuspendHooks(wait: SuspendWait): void {
    this.#suspendWaits.push(wait);
  }

  /** Queues an operation. During the start, first waits until the app is running. */
  async run(operation: Operation): Promise<OperationReport> {
    const { status } = this.#core;
    if (status.state === 'starting') await status.waitFor('running').catch(noop);
    return this.#enqueue(operation);
  }

  /** Like {@link run}, for a caller that the start may be waiting for. A start hook gets a failed report instead of a deadlock. */
  async request(operation: Operation): Promise<OperationReport> {
    if (this.#open) return this.#enqueue(operation);
    const suspects = [...this.#core.runner.running];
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
    const report = this.#queue.then(() => this.#run(operation));
    this.#queue = report;
    return report;
  }

  async #run(operation: Operation): Promise<OperationReport> {
    const { status, events } = this.#core;
    const began = performance.now();
    const progress: Progress = { hooks: [], errors: [] };
    const runs = this.#canRun && this.#changesAnything(operation);
    if (runs) await this.#perform(operation, progress);

    const { hooks, errors } = progress;
    if (!this.#canRun) errors.push(status.wrongState(`${operation}() did not run`, 'It needs a running app.'));
    const ok = errors.length === 0;
    const durationMs = performance.now() - began;
    if (runs) events.emit({ type: 'operation', operation, ok, durationMs });
    return { ok, errors, hooks, durationMs };
  }

  get #canRun(): boolean {
    return this.#open && !this.#core.status.goingDown;
  }

  #changesAnything(operation: Operation): boolean {
    const { providers } = this.#core;
    if (operation === 'resume') return this.isSuspended;
    if (operation === 'reload') return true;
    return providers.all.some((component) => this.#suspended.get(component) !== 'suspended');
  }

  #perform(operation: Operation, progress: Progress): Promise<void> {
    if (operation === 'reload') return this.#reload(progress);
    return operation === 'suspend' ? this.#suspend(progress) : this.#resume(progress);
  }

  /** Runs the reload hooks, dependencies first. If a hook fails, the later hooks still run. */
  #reload(progress: Progress): Promise<void> {
    return this.#core.runner.along('reload', UP, (component) => this.#reloadProvider(component, progress));
  }

  *#reloadProvider(component: Component, progress: Progress): Steps {
    for (const hook of component.hooksOf('reload')) yield* this.#call(component, hook, progress);
  }

  /**
   * Pauses the intakes and runs the suspend hooks. After a failure no more hooks begin, and the app resumes unless it
   * was already suspended.
   */
  async #suspend(progress: Progress): Promise<void> {
    const { events, runner, providers } = this.#core;
    const wasSuspended = this.isSuspended;
    this.#suspension ??= deferred();
    const lateErrors = await Promise.all(this.#suspendWaits.map((wait) => wait()));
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

  async #holdIntakes(): Promise<unknown[]> {
    const { settings, status, intakes } = this.#core;
    const errors: unknown[] = [];
    const waits = intakes.all
      .filter(({ source }) => source.canBeHeld)
      .map(async (intake) => {
        intake.hold('suspend()', SUSPENDED);
        // The owner of this intake has added its own wait with `beforeSuspendHooks`.
        if (intake.source.closeOn === 'owner') return;
        const limit = settings.drainTimeout(undefined, settings.shutdownTimeout());
        if ((await settlesWithin(intake.idleUnder('suspend()'), limit, status.draining)) || status.goingDown) return;
        const message = `The work of ${intake.name} did not end within ${formatMs(limit)}. Shorten that work, or raise drainTimeout.`;
        errors.push(new TidewellError('TIDEWELL_TIMEOUT', message));
      });
    await Promise.all(waits);
    return errors;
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

  /**
   * Runs the resume hooks and unpauses the intakes. After a failure no more hooks begin, and the app stays suspended.
   */
  async #resume(progress: Progress): Promise<void> {
    const { status, runner, intakes } = this.#core;
    await runner.along('resume', UP, (component) => this.#resumeProvider(component, progress));
    if (progress.errors.length > 0 || status.goingDown) return;
    this.#suspended.clear();
    this.#suspension?.resolve();
    this.#suspension = undefined;
    for (const intake of intakes.all) intake.release('suspend()', 'the app has resumed');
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
    const { settings, status, runner, abandoned } = this.#core;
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
