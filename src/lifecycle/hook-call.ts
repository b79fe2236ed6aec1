import { after } from '../common/async.js';
import { isAbort } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import { Call, isTimeout, type Ending } from './call.js';
import type { Component } from './component.js';
import { Context } from './context.js';
import { WAY_DOWN, type Phase } from './events.js';
import type { Runner } from './runner.js';

/** Names what is held up by a hook. It is asked only when the hook turns out slow. */
export type Waiting = () => string[];

/** A call of a hook. It is among the runner's `running` until it settles, whether or not anything still waits for it. */
export class HookCall extends Call {
  readonly hook: Hook;
  readonly component: Component | undefined;
  /** Is told how the hook itself ended, however late that is. */
  onSettled: ((ending: Ending) => void) | undefined;
  readonly #runner: Runner;
  readonly #waiting: Waiting;

  constructor(runner: Runner, component: Component | undefined, hook: Hook, waiting: Waiting) {
    super(hook.name);
    this.hook = hook;
    this.component = component;
    this.#runner = runner;
    this.#waiting = waiting;
  }

  /** Whether it belongs to the start or to an operation, and so is called off by a stop. */
  get givesWay(): boolean {
    return !WAY_DOWN.includes(this.hook.kind as Phase);
  }

  begin(limit: number): Promise<Ending> {
    const { hook, component } = this;
    this.#runner.running.add(this);
    return this.run(() => hook.run(component?.instance, new Context(this.#runner, component, this)), limit);
  }

  protected override wait(limit: number, began: number): Promise<Ending> {
    const { settings, status } = this.#runner;
    const phase = this.hook.kind as Phase;
    const elapsedMs = settings.slowHookAfter;
    const warn = (): void =>
      status.events.emit({ type: 'hook:slow', name: this.name, phase, elapsedMs, waiting: this.#waiting() });
    return super.wait(limit, began).finally(after(elapsedMs, warn, false));
  }

  protected override settle(ending: Ending): void {
    this.#runner.running.delete(this);
    super.settle(ending.outcome === 'failed' ? this.#excuse(ending) : ending);
    this.onSettled?.(ending);
  }

  /** A rejection is no failure if the hook gave way when it was called off, or if the user expects it on the way down. */
  #excuse(ending: Ending): Ending {
    // A worker keeps its own time, as it has that to do at run time too.
    if (this.hook.kind === 'halt' && isTimeout(ending.error)) return { ...ending, outcome: 'timeout' };
    try {
      if (isAbort(ending.error, this.signal)) return { outcome: 'skipped' };
      return !this.givesWay && this.#runner.settings.ignoreError?.(ending.error) ? { outcome: 'ok' } : ending;
    } catch {
      return ending;
    }
  }
}
