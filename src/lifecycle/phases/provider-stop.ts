import { together, type Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import type { OrderOf } from '../graph/shutdown-order.js';
import type { Ending } from '../hooks/call.js';
import type { Runner } from '../hooks/runner.js';
import type { Status } from '../state/status.js';
import type { LateWork } from './late-work.js';
import type { Turn } from './stop-plan.js';

export interface ProviderStopNeeds {
  readonly status: Pick<Status, 'terminated' | 'termination'>;
  readonly providers: Pick<Providers, 'move' | 'fail'>;
  readonly runner: Pick<Runner, 'limit'> & {
    run(...call: Parameters<Runner['run']>): Steps<Pick<Ending, 'outcome'>>;
    skip(component: Component, hook: Hook): unknown;
  };
  readonly lateWork: Pick<LateWork, 'ofAnyone' | 'beforeHook' | 'ofProvider'>;
  readonly orderOf: OrderOf;
  /** The providers that are left alone, because a `critical` hook of something that depends on them failed. */
  readonly spared: Set<Component>;
}

/** One provider's stop: its workers, its shutdown hooks, its terminate hooks if those went wrong, and its clean-ups. */
export class ProviderStop {
  readonly #needs: ProviderStopNeeds;
  readonly #component: Component;
  /** Whether the two lists below have been filled. That happens once. */
  #begun: boolean = false;
  #shutdownHooks: readonly Hook[] = [];
  #terminateHooks: readonly Hook[] = [];
  #shutdownWentWrong: boolean = false;
  #criticalHookFailed: boolean = false;

  constructor(needs: ProviderStopNeeds, component: Component) {
    this.#needs = needs;
    this.#component = component;
  }

  /** Runs what is due in this turn. A provider has one turn for each order among its hooks. */
  *take(turn: Turn): Steps {
    const component = this.#component;
    do {
      const halts = this.#isYetToBegin ? this.#begin() : [];
      if (halts.length > 0) yield* this.#endWorkers(halts, turn);
      for (let hook = this.#takeShutdownHook(turn); hook; hook = this.#takeShutdownHook(turn)) {
        const succeeded = yield* this.#run(hook, turn);
        if (!succeeded) this.#noteShutdownFailure(hook);
      }
      if (turn.upTo < Infinity) return;
      yield* this.#runTerminateHooks(turn);
      yield* this.#runCleanUps(turn, component.cleanUps);
      // A start hook that had been given up on may have succeeded in the meantime.
    } while (this.#isYetToBegin);
    this.#end();
  }

  get #spared(): boolean {
    return this.#needs.spared.has(this.#component);
  }

  get #isYetToBegin(): boolean {
    return this.#component.needsStop && !this.#begun;
  }

  /** Gives the hooks that end its workers. */
  #begin(): readonly Hook[] {
    const { providers, orderOf } = this.#needs;
    const component = this.#component;
    const halts = component.hooksOf('halt');
    const hooks = component.hooksOf('shutdown');
    this.#begun = true;
    this.#shutdownHooks = hooks.sort((a, b) => orderOf(component, a) - orderOf(component, b));
    this.#terminateHooks = component.hooksOf('terminate');
    if (!this.#spared && (halts.length > 0 || this.#hasMoreHooks)) providers.move(component, 'stop');
    return halts;
  }

  *#endWorkers(halts: readonly Hook[], turn: Turn): Steps {
    const { runner, lateWork } = this.#needs;
    const component = this.#component;
    if (!turn.isLate) yield lateWork.ofAnyone(turn.deadline);
    const budget = this.#budgetIn(turn);
    yield* together(halts.map((hook) => runner.run(component, hook, runner.limit(hook, budget), turn.waiting)));
    yield lateWork.ofProvider(component, budget);
  }

  /** Takes the next shutdown hook, if its order has come. */
  #takeShutdownHook(turn: Turn): Hook | undefined {
    const hook = this.#shutdownHooks[0];
    if (!hook || this.#needs.orderOf(this.#component, hook) > turn.upTo) return undefined;
    this.#shutdownHooks = this.#shutdownHooks.slice(1);
    return hook;
  }

  #noteShutdownFailure(hook: Hook): void {
    this.#shutdownWentWrong = true;
    if (hook.settings.critical && !this.#needs.status.terminated) this.#criticalHookFailed = true;
  }

  *#runTerminateHooks(turn: Turn): Steps {
    const isNeeded = this.#shutdownWentWrong || this.#needs.status.terminated;
    if (this.#spared || !isNeeded) this.#terminateHooks = [];
    for (const hook of this.#terminateHooks) {
      this.#terminateHooks = this.#terminateHooks.slice(1);
      yield* this.#run(hook, turn);
    }
  }

  *#runCleanUps(turn: Turn, cleanUps: Hook[]): Steps {
    while (cleanUps.length > 0) yield* this.#run(cleanUps.pop() as Hook, turn);
  }

  /** Calls a hook once no tracked work needs the provider, and waits for what the hook tracks. Gives whether it succeeded. */
  *#run(hook: Hook, turn: Turn): Steps<boolean> {
    const { status, providers, runner, lateWork } = this.#needs;
    const component = this.#component;
    if (!turn.isLate) yield* lateWork.beforeHook(turn.deadline);
    if (this.#spared || (status.terminated && hook.kind !== 'terminate')) {
      runner.skip(component, hook);
      if (!this.#spared) providers.fail(component, status.termination.reason);
      return false;
    }
    const { outcome } = yield* runner.run(component, hook, runner.limit(hook, this.#budgetIn(turn)), turn.waiting);
    yield lateWork.ofProvider(component, this.#budgetIn(turn));
    return outcome === 'ok';
  }

  get #hasMoreHooks(): boolean {
    return this.#shutdownHooks.length > 0 || this.#terminateHooks.length > 0 || this.#component.cleanUps.length > 0;
  }

  #budgetIn(turn: Turn): Turn {
    return !turn.followed && this.#hasMoreHooks ? { ...turn, followed: true } : turn;
  }

  #end(): void {
    const { providers, spared } = this.#needs;
    const component = this.#component;
    component.stopTurnIsOver = true;
    // Its dependencies may still be in use.
    if (this.#spared || this.#criticalHookFailed)
      for (const dependency of component.dependencies) spared.add(dependency);
    const hasBegunToStart = component.needsStop || component.state === 'starting';
    if (hasBegunToStart && !this.#spared) providers.move(component, component.failure ? 'endFailed' : 'end');
  }
}
