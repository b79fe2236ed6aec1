import { begin, together, type Pending, type Steps } from '../../common/async/steps.js';
import { throwProblems, type Problems } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { Component, UP } from '../graph/component.js';
import { joinCycles } from '../graph/cycles.js';
import { planStart, type InsertedStep, type StartNode } from '../graph/inserted-steps.js';
import type { Providers } from '../graph/providers.js';
import { checkOrders } from '../graph/shutdown-order.js';
import { DEPENDENTS, type Runner } from '../hooks/runner.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Core } from '../state/core.js';
import type { HookResult } from '../state/events.js';
import { startProvider, type ProviderStartNeeds } from './provider-start.js';

/** A constructor that takes this long earns a place in the timeline. */
const SLOW_CONSTRUCTOR: number = 50;

interface Needs extends Core {
  readonly providers: Providers;
  readonly stopReport: StopReportBuilder;
  readonly runner: Runner;
  /** A provider has its instance and all its hooks. */
  readonly constructed: (component: Component) => void;
  readonly failed: (name: string, error: unknown) => void;
  /** A hook or factory that the rollback gave up on has settled. */
  readonly settledLate: (component: Component) => void;
}

function launchesEarly({ kind, settings }: Hook): boolean {
  return kind === 'launch' && settings.startOn === 'start';
}

/** The way up: constructing, and the hooks of the start. It begins nothing once the app is going down. */
export class Start {
  /** Hooks that are between two attempts, with their last errors, for naming a start that runs out of time. */
  readonly retrying: Map<Hook, unknown> = new Map();
  readonly #needs: Needs;
  readonly #startNeeds: ProviderStartNeeds;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#startNeeds = { ...needs, retrying: this.retrying, runner: this.#startRunner() };
  }

  async construct(): Promise<void> {
    const { runner, status, providers } = this.#needs;
    await runner.walk(UP, (component) => (status.goingDown ? undefined : this.#construct(component)));
    // What a factory's product declares is known only now.
    const problems: Problems = [];
    checkOrders(providers.all, problems);
    joinCycles(providers.all);
    throwProblems(problems);
  }

  /** Runs the start hooks, and begins the workers that start with their providers. */
  runStartHooks(inserted: readonly InsertedStep[]): Promise<void> {
    const { runner, status, providers } = this.#needs;
    runner.expect('start');
    runner.expect('launch');
    const take = ({ subject }: StartNode): Pending => {
      if (status.goingDown) return undefined;
      if (subject instanceof Component) return begin(this.#start(subject));
      return begin(together(subject.hooks.map((hook) => this.#run(undefined, hook))));
    };
    return runner.schedule(planStart(providers.all, inserted), (node) => node.next, take);
  }

  /** Begins the providers' other workers. */
  async launchWorkers(): Promise<void> {
    await this.#needs.runner.walk(UP, (component) => {
      const hooks = component.hooksOf('launch').filter((hook) => !launchesEarly(hook));
      return begin(this.#runInTurn(component, hooks));
    });
  }

  runReadyHooks(): Promise<void> {
    return this.#needs.runner.along('ready', UP, (component) => this.#runInTurn(component, component.hooksOf('ready')));
  }

  #construct(component: Component): Pending {
    if (component.state !== 'idle') return undefined;
    const began = performance.now();
    try {
      const factory = component.construct();
      if (factory) return begin(this.#awaitFactory(component, factory));
      this.constructed(component);
    } catch (error) {
      this.#failConstruction(component, error, began);
      return undefined;
    }
    if (performance.now() - began >= SLOW_CONSTRUCTOR) {
      this.#needs.stopReport.addTiming({ name: component.name, phase: 'construct', outcome: 'ok' }, began, component);
    }
    return undefined;
  }

  *#awaitFactory(component: Component, factory: Promise<void>): Steps {
    const constructed = factory.then(() => this.constructed(component));
    yield* this.#run(component, constructionOf(component, constructed));
  }

  #failConstruction(component: Component, error: unknown, began: number): void {
    const { stopReport, providers } = this.#needs;
    const result = stopReport.record(component, constructionOf(component), began, { outcome: 'failed', error });
    providers.fail(component, error);
    this.#check(result);
  }

  /** Takes in a provider that has its instance. The container calls this for one that it had to make ahead of its turn. */
  constructed(component: Component): void {
    const { providers, constructed, settledLate } = this.#needs;
    if (component.state === 'constructed') return;
    // With no start hook to acquire its resources, the constructor or factory may have.
    component.needsStop = !component.has('start');
    if (!component.stopTurnIsOver) constructed(component);
    for (const hook of component.hooks) providers.hookCounts.add(hook);
    providers.move(component, 'construct');
    if (component.stopTurnIsOver) settledLate(component);
  }

  *#start(component: Component): Steps {
    const hasStarted = yield* startProvider(this.#startNeeds, component);
    if (hasStarted) yield* this.#runInTurn(component, component.hooks.filter(launchesEarly));
  }

  #startRunner(): ProviderStartNeeds['runner'] {
    const { status, runner } = this.#needs;
    return {
      begin(component, hook) {
        if (status.goingDown) return false;
        runner.announce(component, hook);
        return true;
      },
      limit: limitOf,
      prepare: (component, hook) => runner.prepare(component, hook, DEPENDENTS),
      end: (component, hook, began, ending) => {
        this.#check(runner.record(component, hook, began, ending));
        return ending.outcome === 'ok' ? runner.loopTurns.give(hook.name) : undefined;
      },
    };
  }

  *#runInTurn(component: Component, hooks: readonly Hook[]): Steps {
    for (const hook of hooks) {
      if (this.#needs.status.goingDown) return;
      yield* this.#run(component, hook);
    }
  }

  *#run(component: Component | undefined, hook: Hook): Steps {
    const result = yield* this.#needs.runner.run(component, hook, limitOf(hook), DEPENDENTS);
    this.#check(result);
  }

  #check(result: HookResult): void {
    if ('error' in result) this.#needs.failed(result.name, result.error);
  }
}

/** Only `startTimeout` limits a hook of the start that sets no timeout. */
function limitOf(hook: Hook): number {
  return hook.settings.timeout ?? Infinity;
}

function constructionOf({ name }: Component, factory?: Promise<void>): Hook {
  return { kind: 'construct', name, settings: {}, run: () => factory };
}
