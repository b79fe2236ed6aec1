import type { Hook } from '../../common/hooks.js';
import { together, type Steps } from '../../common/steps.js';
import type { Runner } from '../calls/runner.js';
import type { Component } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import type { Status } from '../state/status.js';
import type { LateWork } from './late-work.js';
import type { OrderOf, Turn } from './stop-plan.js';

export interface ProviderStopNeeds {
  readonly status: Pick<Status, 'terminated' | 'termination'>;
  readonly providers: Providers;
  readonly runner: Runner;
  readonly lateWork: LateWork;
  readonly orderOf: OrderOf;
}

const NONE: never[] = [];

/** One provider's stop: its workers, its shutdown hooks, its terminate hooks if those went wrong, and its clean-ups. */
export class ProviderStop {
  /** Whether it is left alone, because a `critical` hook of something that depends on it failed. */
  spared: boolean = false;
  readonly #needs: ProviderStopNeeds;
  readonly #component: Component;
  /** Whether its workers have been ended and the two lists below filled. That happens once. */
  #begun: boolean = false;
  #shutdownHooks: Hook[] = NONE;
  #terminateHooks: Hook[] = NONE;
  #shutdownWentWrong: boolean = false;
  #criticalHookFailed: boolean = false;

  constructor(needs: ProviderStopNeeds, component: Component) {
    this.#needs = needs;
    this.#component = component;
  }

  /** Whether its dependencies may still be in use, and so must not be closed. */
  get sparesDependencies(): boolean {
    return this.spared || this.#criticalHookFailed;
  }

  /** Runs what is due in this turn. A provider has one turn for each order among its hooks. */
  *take(turn: Turn): Steps {
    const component = this.#component;
    do {
      if (this.#isYetToBegin) yield* this.#begin(turn);
      yield* this.#runShutdownHooks(turn);
      if (turn.upTo < Infinity) return;
      if (this.#terminateHooks.length > 0) yield* this.#runTerminateHooks(turn);
      if (component.cleanUps) yield* this.#runCleanUps(turn, component.cleanUps);
      // A start hook that had been given up on may have succeeded in the meantime.
    } while (this.#isYetToBegin);
    this.#end();
  }

  get #isYetToBegin(): boolean {
    return this.#component.needsStop && !this.#begun;
  }

  *#begin(turn: Turn): Steps {
    const { providers, runner, lateWork, orderOf } = this.#needs;
    const component = this.#component;
    this.#begun = true;
    this.#shutdownHooks = component.hooksOf('shutdown').sort((a, b) => orderOf(component, a) - orderOf(component, b));
    if (component.has('terminate')) this.#terminateHooks = component.hooksOf('terminate');

    const halts = component.has('halt') ? component.hooksOf('halt') : NONE;
    if (!this.spared && (halts.length > 0 || this.#hasMoreHooks)) providers.move(component, 'stop');
    if (halts.length === 0) return;
    if (!turn.isLate) yield lateWork.ofAnyone(turn.deadline);
    const budget = this.#budgetIn(turn);
    yield* together(halts.map((hook) => runner.run(component, hook, runner.limit(hook, budget), turn.waiting)));
    yield lateWork.ofProvider(component, budget);
  }

  *#runShutdownHooks(turn: Turn): Steps {
    const { status, orderOf } = this.#needs;
    const hooks = this.#shutdownHooks;
    while (hooks[0] && orderOf(this.#component, hooks[0]) <= turn.upTo) {
      const hook = hooks.shift() as Hook;
      const succeeded = yield* this.#run(hook, turn);
      if (succeeded) continue;
      this.#shutdownWentWrong = true;
      if (hook.settings.critical && !status.terminated) this.#criticalHookFailed = true;
    }
  }

  *#runTerminateHooks(turn: Turn): Steps {
    const isNeeded = this.#shutdownWentWrong || this.#needs.status.terminated;
    if (this.spared || !isNeeded) this.#terminateHooks = NONE;
    while (this.#terminateHooks.length > 0) yield* this.#run(this.#terminateHooks.shift() as Hook, turn);
  }

  *#runCleanUps(turn: Turn, cleanUps: Hook[]): Steps {
    while (cleanUps.length > 0) yield* this.#run(cleanUps.pop() as Hook, turn);
  }

  /** Calls a hook once no tracked work needs the provider, and waits for what the hook tracks. Gives whether it succeeded. */
  *#run(hook: Hook, turn: Turn): Steps<boolean> {
    const { status, providers, runner, lateWork } = this.#needs;
    const component = this.#component;
    if (!turn.isLate) yield lateWork.ofAnyone(turn.deadline);
    if (this.spared || (status.terminated && hook.kind !== 'terminate')) {
      runner.skip(component, hook);
      if (!this.spared) providers.fail(component, status.termination.reason);
      return false;
    }
    const { outcome } = yield* runner.run(component, hook, runner.limit(hook, this.#budgetIn(turn)), turn.waiting);
    yield lateWork.ofProvider(component, this.#budgetIn(turn));
    return outcome === 'ok';
  }

  get #hasMoreHooks(): boolean {
    return this.#shutdownHooks.length > 0 || this.#terminateHooks.length > 0 || !!this.#component.cleanUps?.length;
  }

  #budgetIn(turn: Turn): Turn {
    return !turn.followed && this.#hasMoreHooks ? { ...turn, followed: true } : turn;
  }

  #end(): void {
    const component = this.#component;
    component.stopTurnIsOver = true;
    const hasBegunToStart = component.needsStop || component.state === 'starting';
    if (hasBegunToStart && !this.spared) this.#needs.providers.move(component, component.failure ? 'endFailed' : 'end');
  }
}
