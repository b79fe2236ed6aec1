import type { Hook } from '../common/hooks.js';
import type { Component } from './component.js';
import { leaves, type Loose } from './loose.js';
import type { Runner, Waiting } from './runner.js';
import { reachable, schedule } from './schedule.js';
import { share } from './settings.js';
import { planStop, type Step } from './stop-plan.js';

/** How a loose function or group ended. A `critical` failure skips the rest of every series around it. */
type Verdict = 'ok' | 'failed' | 'critical';

const NOBODY: Waiting = () => [];

/** The shutdown hooks, with each provider's workers before them and its terminate hooks and clean-ups after. */
export class Stop {
  readonly #runner: Runner;
  /** Providers that a dependent's `critical` hook failed to stop using. */
  readonly #spared: Set<Component> = new Set();
  /** Providers whose own `critical` hook failed. */
  readonly #stuck: Set<Component> = new Set();
  /** Providers with a shutdown hook that failed, timed out or was cut short. */
  readonly #unclean: Set<Component> = new Set();
  readonly #halted: Set<Component> = new Set();
  readonly #lastResortTaken: Set<Component> = new Set();

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  get #terminated(): boolean {
    return this.#runner.termination.signal.aborted;
  }

  run(loose: Set<Loose>, deadline: number): Promise<void> {
    const { components, settings, ledger } = this.#runner;
    const { steps, orderOf } = planStop(components, loose);
    let total = [...loose].flatMap(leaves).filter(({ kind }) => kind === 'shutdown').length;
    components.forEach(({ owed, cleanUps }) => (total += (owed?.length ?? 0) + (cleanUps?.length ?? 0)));
    ledger.expect('shutdown', total);
    this.#runner.expect('halt');
    let queued = steps.filter((step) => step.busy).length;

    const run = (step: Step): Promise<unknown> | undefined => {
      const { component } = step;
      if (step.busy) queued--;
      const followed = step.followed || (settings.concurrency < Infinity && queued > 0);
      const waiting: Waiting = () => namesBehind(step);
      if (step.loose && loose.delete(step.loose)) return this.runLoose(step.loose, deadline, followed, waiting);
      if (!component) return undefined;
      if (!step.busy && !component.owed?.length && !component.cleanUps) return void this.#pass(component);
      if ((component.owed?.length ?? 0) > 1)
        component.owed?.sort((a, b) => orderOf(component, a) - orderOf(component, b));
      const due = (hook: Hook): boolean => step.last || orderOf(component, hook) <= step.order;
      return this.#turn(component, due, step.last, deadline, followed, waiting);
    };
    return schedule(steps, (step) => step.next, run, settings.concurrency);
  }

  /** Releases what a provider acquired after its turn was over. */
  late(component: Component): Promise<void> {
    component.passed = false;
    component.owed?.sort((a, b) => (a.settings.order ?? 0) - (b.settings.order ?? 0));
    return this.#turn(component, () => true, true, Infinity, false, NOBODY);
  }

  async runLoose(task: Loose, deadline: number, followed: boolean, waiting: Waiting = NOBODY): Promise<Verdict> {
    const { group, settings } = task;
    const verdicts: Verdict[] = [];
    if (group) {
      // With a timeout of its own, the group keeps its share of the time and its last step may use all of that.
      const end = settings.timeout === undefined ? deadline : performance.now() + this.#limit(task, deadline, followed);
      const more = followed && settings.timeout === undefined;
      if (group.mode === 'parallel') {
        verdicts.push(...(await Promise.all(group.steps.map((step) => this.runLoose(step, end, more, waiting)))));
      } else {
        for (const [index, step] of group.steps.entries()) {
          if (verdicts.includes('critical')) for (const leaf of leaves(step)) this.#runner.skip(undefined, leaf);
          else verdicts.push(await this.runLoose(step, end, more || index < group.steps.length - 1, waiting));
        }
      }
    } else {
      const { outcome } =
        this.#terminated && task.kind !== 'halt'
          ? this.#runner.skip(undefined, task)
          : await this.#runner.run(undefined, task, this.#limit(task, deadline, followed), waiting);
      verdicts.push(outcome === 'ok' ? 'ok' : 'failed');
    }
    if (verdicts.every((verdict) => verdict === 'ok')) return 'ok';
    return settings.critical || verdicts.includes('critical') ? 'critical' : 'failed';
  }

  async #turn(
    component: Component,
    due: (hook: Hook) => boolean,
    last: boolean,
    deadline: number,
    followed: boolean,
    waiting: Waiting,
  ): Promise<void> {
    const runner = this.#runner;
    const spared = this.#spared.has(component);
    const run = async (hook: Hook, more: boolean): Promise<boolean> => {
      const limit = this.#limit(hook, deadline, followed || more || !!component.cleanUps?.length);
      return (await runner.run(component, hook, limit, waiting)).outcome === 'ok';
    };
    const runOrSkip = (hook: Hook, more: boolean): Promise<boolean> | false => {
      if (!spared && !this.#terminated) return run(hook, more);
      runner.skip(component, hook);
      return false;
    };
    if (component.owed && !spared && component.state !== 'stopped') runner.status.moveProvider(component, 'stopping');

    if (component.owed && component.has('halt') && firstTime(this.#halted, component)) {
      await Promise.all(component.hooksOf('halt').map((hook) => run(hook, !!component.owed?.length)));
    }
    const lastResort = component.has('terminate');
    const nextHook = (): Hook | undefined =>
      component.owed?.[0] && due(component.owed[0]) ? component.owed.shift() : undefined;
    do {
      for (let hook; (hook = nextHook());) {
        if (await runOrSkip(hook, lastResort || !!component.owed?.length)) continue;
        this.#unclean.add(component);
        if (hook.settings.critical && !this.#terminated) this.#stuck.add(component);
      }
      if (!last) return;
      const needed = lastResort && component.owed && !spared && (this.#unclean.has(component) || this.#terminated);
      if (needed && firstTime(this.#lastResortTaken, component)) {
        const hooks = component.hooksOf('terminate');
        for (const hook of hooks) await run(hook, hook !== hooks.at(-1));
      }
      for (let hook; (hook = component.cleanUps?.pop());) {
        if (!(await runOrSkip(hook, false))) this.#unclean.add(component);
      }
      // A start hook that had been given up on may have succeeded in the meantime.
    } while (component.owed?.length);
    this.#pass(component);
  }

  #pass(component: Component): void {
    component.passed = true;
    const spared = this.#spared.has(component);
    if (spared || this.#stuck.has(component)) for (const next of component.dependencies) this.#spared.add(next);
    if (component.owed && !spared) {
      this.#runner.status.moveProvider(component, this.#unclean.has(component) ? 'failed' : 'stopped');
    }
  }

  #limit(hook: Hook, deadline: number, followed: boolean): number {
    return Math.min(hook.settings.timeout ?? this.#runner.settings.hookTimeout, share(deadline, followed));
  }
}

function namesBehind(step: Step): string[] {
  const busy = [...reachable(step.next, ({ next }) => next)].filter((other) => other.busy);
  return [...new Set(busy.map((other) => other.component?.name ?? other.loose?.name ?? ''))];
}

function firstTime(seen: Set<Component>, component: Component): boolean {
  return !seen.has(component) && !!seen.add(component);
}
