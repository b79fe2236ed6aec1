import { within } from '../common/async.js';
import type { Hook } from '../common/hooks.js';
import { DOWN, type Component } from './component.js';
import type { HookResult } from './events.js';
import type { Waiting } from './hook-call.js';
import { leaves, type Loose } from './loose.js';
import { runLoose } from './run-loose.js';
import { NOBODY, type Runner } from './runner.js';
import { reachable, schedule } from './schedule.js';
import { share } from './settings.js';
import { planStop, type Step } from './stop-plan.js';

/** One provider's part at one order. */
interface Turn {
  readonly component: Component;
  /** It runs the hooks up to this order. On the provider's last turn that is Infinity. */
  readonly upTo: number;
  readonly deadline: number;
  readonly followed: boolean;
  readonly waiting: Waiting;
}

/** The shutdown hooks, with each provider's workers before them and its terminate hooks and clean-ups after. */
export class Stop {
  readonly #runner: Runner;
  /** Providers that a dependent's `critical` hook failed to stop using. */
  readonly #spared: Set<Component> = new Set();
  /** Providers whose own `critical` hook failed. */
  readonly #stuck: Set<Component> = new Set();
  /** Providers with a shutdown hook that failed, timed out or was cut short. */
  readonly #unclean: Set<Component> = new Set();
  /** The halt and terminate hooks that have run, which a second turn must not repeat. */
  readonly #spent: Map<Component, Set<Hook['kind']>> = new Map();
  /** The stops of providers that missed their turn, by each provider that they depend on. */
  readonly #lateUsers: Map<Component, Promise<unknown>> = new Map();
  #orderOf: (component: Component, hook: Hook) => number = () => 0;

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  run(loose: Set<Loose>, deadline: number): Promise<void> {
    const runner = this.#runner;
    const { components, settings } = runner;
    const { steps, orderOf } = planStop(components, loose);
    this.#orderOf = orderOf;
    let total = [...loose].flatMap(leaves).filter(({ kind }) => kind === 'shutdown').length;
    for (const { owed, cleanUps } of components) total += (owed?.length ?? 0) + (cleanUps?.length ?? 0);
    runner.ledger.expect('shutdown', total);
    runner.expect('halt');
    let queued = steps.filter((step) => step.busy).length;

    const run = (step: Step): Promise<unknown> | undefined => {
      const { component } = step;
      if (step.busy) queued--;
      const followed = step.followed || (settings.concurrency < Infinity && queued > 0);
      const waiting: Waiting = () => namesBehind(step);
      if (step.loose && loose.delete(step.loose)) return runLoose(runner, step.loose, deadline, followed, waiting);
      if (!component) return undefined;
      if (!step.busy && !component.owed?.length && !component.cleanUps) return void this.#pass(component);
      return this.#take({ component, upTo: step.last ? Infinity : step.order, deadline, followed, waiting });
    };
    return schedule(steps, (step) => step.next, run, settings.concurrency);
  }

  /** Releases what a provider acquired after its turn was over. Those of its dependencies that are still up wait for that. */
  late(component: Component): Promise<void> {
    component.passed = false;
    const stopped = this.#take({ component, upTo: Infinity, deadline: Infinity, followed: false, waiting: NOBODY });
    for (const used of reachable(component.dependencies, DOWN))
      this.#lateUsers.set(used, Promise.all([this.#lateUsers.get(used), stopped]));
    return stopped;
  }

  async #take(turn: Turn): Promise<void> {
    const { component, upTo } = turn;
    const runner = this.#runner;
    const lateUsers = this.#lateUsers.get(component);
    if (lateUsers) await within(lateUsers, share(turn.deadline, true), runner.termination.signal);
    const spared = this.#spared.has(component);
    if (component.owed && !spared && component.state !== 'stopped') runner.status.moveProvider(component, 'stopping');
    if (component.owed && component.has('halt'))
      await Promise.all(this.#once(component, 'halt').map((hook) => this.#run(turn, hook, false)));

    const lastResort = component.has('terminate');
    do {
      for (let hook; (hook = this.#next(component, upTo));) {
        const { outcome } =
          spared || runner.terminated ? runner.skip(component, hook) : await this.#run(turn, hook, lastResort);
        if (outcome === 'ok') continue;
        this.#unclean.add(component);
        if (hook.settings.critical && !runner.terminated) this.#stuck.add(component);
      }
      if (upTo < Infinity) return;
      if (lastResort && component.owed && !spared && (this.#unclean.has(component) || runner.terminated)) {
        const hooks = this.#once(component, 'terminate');
        for (const hook of hooks) await this.#run(turn, hook, hook !== hooks.at(-1));
      }
      for (let hook; (hook = component.cleanUps?.pop());) {
        const { outcome } =
          spared || runner.terminated ? runner.skip(component, hook) : await this.#run(turn, hook, false);
        if (outcome !== 'ok') this.#unclean.add(component);
      }
      // A start hook that had been given up on may have succeeded in the meantime.
    } while (component.owed?.length);
    this.#pass(component);
  }

  #run({ component, deadline, followed, waiting }: Turn, hook: Hook, more: boolean): Promise<HookResult> {
    const behind = followed || more || !!component.owed?.length || !!component.cleanUps?.length;
    return this.#runner.run(component, hook, this.#runner.limit(hook, deadline, behind), waiting);
  }

  /** Takes the provider's next shutdown hook, if its order has come. */
  #next(component: Component, upTo: number): Hook | undefined {
    const { owed } = component;
    if (owed && owed.length > 1) owed.sort((a, b) => this.#orderOf(component, a) - this.#orderOf(component, b));
    return owed?.[0] && this.#orderOf(component, owed[0]) <= upTo ? owed.shift() : undefined;
  }

  #once(component: Component, kind: Hook['kind']): Hook[] {
    const spent = this.#spent.get(component) ?? new Set();
    if (spent.has(kind)) return [];
    this.#spent.set(component, spent.add(kind));
    return component.hooksOf(kind);
  }

  #pass(component: Component): void {
    component.passed = true;
    const spared = this.#spared.has(component);
    if (spared || this.#stuck.has(component)) for (const next of component.dependencies) this.#spared.add(next);
    if (component.owed && !spared) {
      this.#runner.status.moveProvider(component, this.#unclean.has(component) ? 'failed' : 'stopped');
    }
  }
}

function namesBehind(step: Step): string[] {
  const busy = [...reachable(step.next, ({ next }) => next)].filter((other) => other.busy);
  return [...new Set(busy.map((other) => other.component?.name ?? other.loose?.name ?? ''))];
}
