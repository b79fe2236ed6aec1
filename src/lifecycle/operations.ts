import { noop } from '../common/async.js';
import { DOWN, UP, type Component } from './component.js';
import type { HookResult, Operation } from './events.js';
import type { Runner } from './runner.js';

/** How a reload, suspend or resume went. It is not `ok` if a hook failed, or if a shutdown pre-empted it. */
export interface OperationReport {
  readonly ok: boolean;
  readonly errors: readonly unknown[];
  readonly hooks: readonly HookResult[];
  readonly durationMs: number;
}

/** Reload, suspend and resume, one at a time. */
export class Operations {
  readonly #runner: Runner;
  /** Providers whose suspend hooks have run and whose resume hooks have not. */
  #paused: Set<Component> = new Set();
  #queue: Promise<unknown> = Promise.resolve();

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  run(operation: Operation): Promise<OperationReport> {
    const report = this.#queue.then(() => this.#run(operation));
    this.#queue = report;
    return report;
  }

  async #run(operation: Operation): Promise<OperationReport> {
    const { status } = this.#runner;
    if (status.state === 'starting') await status.waitFor('running').catch(noop);
    const began = performance.now();
    const hooks: HookResult[] = [];
    const changes = operation === 'reload' || status.suspended !== (operation === 'suspend');
    const runs = status.state === 'running' && changes;
    if (runs) await this.#perform(operation, hooks);

    const errors = hooks.filter((hook) => 'error' in hook).map((hook) => hook.error);
    if (status.state !== 'running')
      errors.push(status.wrongState(`${operation}() did not run`, 'It needs a running app.'));
    const report = { ok: errors.length === 0, errors, hooks, durationMs: performance.now() - began };
    if (runs) status.events.emit({ type: 'operation', operation, ok: report.ok, durationMs: report.durationMs });
    return report;
  }

  async #perform(operation: Operation, results: HookResult[]): Promise<void> {
    const { status, components } = this.#runner;
    if (operation === 'reload') {
      await this.#phase('reload', results, () => true, noop);
    } else if (operation === 'resume') {
      status.suspended = !(await this.#resume(results));
    } else {
      status.suspended = true;
      const suspended = new Set<Component>();
      const ok = await this.#phase(
        'suspend',
        results,
        () => true,
        (component) => suspended.add(component),
      );
      this.#paused = ok ? new Set(components) : suspended;
      if (!ok) status.suspended = !(await this.#resume(results));
    }
  }

  #resume(results: HookResult[]): Promise<boolean> {
    const paused = this.#paused;
    return this.#phase(
      'resume',
      results,
      (component) => paused.has(component),
      (component) => paused.delete(component),
    );
  }

  /** A failed reload holds nothing up. A failed suspend or resume begins no more hooks. */
  async #phase(
    kind: Operation,
    results: HookResult[],
    wanted: (component: Component) => boolean,
    done: (component: Component) => unknown,
  ): Promise<boolean> {
    const runner = this.#runner;
    let ok = true;
    await runner.along(kind, kind === 'suspend' ? DOWN : UP, async (component, hooks, waiting) => {
      for (const hook of wanted(component) ? hooks : []) {
        if (runner.status.goingDown || (!ok && kind !== 'reload')) return;
        const result = await runner.run(component, hook, hook.settings.timeout ?? runner.settings.hookTimeout, waiting);
        results.push(result);
        if (result.outcome === 'ok') continue;
        ok = false;
        if (kind !== 'reload') return;
      }
      done(component);
    });
    return ok && !runner.status.goingDown;
  }
}
