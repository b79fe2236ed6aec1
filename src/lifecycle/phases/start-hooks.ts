import { begin, together, type Pending, type Steps } from '../../common/async/steps.js';
import { throwProblems, type Problems } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import type { Core } from '../core.js';
import { Component, UP } from '../graph/component.js';
import { joinCycles } from '../graph/cycles.js';
import { planStart, type StartNode } from '../graph/extra-steps.js';
import { checkOrders } from '../graph/shutdown-order.js';
import { DEPENDENTS } from '../hooks/runner.js';
import { runFactory, startProvider, type StartCalls } from './provider-start.js';

/** A constructor that takes this many milliseconds is shown in the timeline. */
const SLOW_CONSTRUCTOR: number = 50;

/** The passes of the start over the graph: constructors, start hooks and ready hooks. None begins once the app is stopping. */
export class StartHooks {
  /** The hooks that are between two attempts, with their last errors. */
  readonly retrying: Map<Hook, unknown> = new Map();
  readonly #core: Core;
  readonly #stopLate: (component: Component) => void;

  /** `stopLate` is called for a provider whose factory or start hook settles after the rollback has passed it. */
  constructor(core: Core, stopLate: (component: Component) => void) {
    this.#core = core;
    this.#stopLate = stopLate;
  }

  async construct(): Promise<void> {
    const { runner, status, providers } = this.#core;
    await runner.walk(UP, (component) => {
      if (status.goingDown) return undefined;
      if (!component.factory) return this.#construct(component);
      return begin(runFactory(this.#startCalls(), component, () => void this.#construct(component)));
    });
    // The hooks of a factory's product are known only now.
    const problems: Problems = [];
    checkOrders(providers.all, problems);
    joinCycles(providers.all);
    throwProblems(problems);
  }

  /** Registers a provider whose instance has been constructed. */
  constructed(component: Component): void {
    const { providers, extensions } = this.#core;
    if (component.state === 'constructed') return;
    // A provider without a start hook may have acquired its resources in its constructor or factory.
    component.needsStop = !component.has('start');
    if (!component.stopTurnIsOver)
      for (const extension of extensions.with('providerConstructed')) extension.providerConstructed(component);
    providers.countHooks(component);
    providers.move(component, 'construct');
    if (component.stopTurnIsOver) this.#stopLate(component);
  }

  runStartHooks(): Promise<void> {
    const { runner, status, providers, extensions } = this.#core;
    const extraSteps = extensions.with('beforeStartHooks').flatMap((extension) => extension.beforeStartHooks() ?? []);
    const calls = this.#startCalls();
    runner.expect('start');
    const take = ({ subject }: StartNode): Pending => {
      if (status.goingDown) return undefined;
      if (!(subject instanceof Component))
        return begin(together(subject.hooks.map((hook) => runner.runInStart(undefined, hook))));
      if (subject.hooks.length > 0) return begin(this.#start(calls, subject));
      providers.move(subject, 'succeed');
      return undefined;
    };
    return runner.schedule(planStart(providers.all, extraSteps), (node) => node.next, take);
  }

  runReadyHooks(): Promise<void> {
    const { runner } = this.#core;
    return runner.along('ready', UP, (component) => runner.runEachInStart(component, component.hooksOf('ready')));
  }

  #construct(component: Component): Pending {
    const { stopReport } = this.#core;
    if (component.state === 'constructed') return undefined;
    const began = performance.now();
    try {
      const factory = component.construct();
      if (factory) return this.#awaitFactory(component, factory);
      this.constructed(component);
    } catch (error) {
      this.#failConstruction(component, error, began);
      return undefined;
    }
    if (performance.now() - began >= SLOW_CONSTRUCTOR)
      stopReport.addTiming({ name: component.name, phase: 'construct', outcome: 'ok' }, began, component);
    return undefined;
  }

  #awaitFactory(component: Component, factory: Promise<void>): Pending {
    const { runner } = this.#core;
    const constructed = factory.then(() => this.constructed(component));
    const hook: Hook = { kind: 'construct', name: component.name, settings: {}, run: () => constructed };
    return begin(runner.runInStart(component, hook));
  }

  #failConstruction(component: Component, error: unknown, began: number): void {
    const { stopReport, providers, engine } = this.#core;
    const { name } = component;
    stopReport.record(component, { kind: 'construct', name }, began, { outcome: 'failed', error });
    providers.fail(component, error);
    engine.failStart(name, error);
  }

  *#start(calls: StartCalls, component: Component): Steps {
    const { extensions } = this.#core;
    const hasStarted = yield* startProvider(calls, component);
    if (!hasStarted) return;
    for (const extension of extensions.with('providerStarted')) yield extension.providerStarted(component);
  }

  #startCalls(): StartCalls {
    const { status, events, providers, runner, engine } = this.#core;
    return {
      status,
      events,
      retrying: this.retrying,
      settledLate: this.#stopLate,
      move: (component, event) => providers.move(component, event),
      begin(component, hook) {
        if (status.goingDown) return false;
        runner.announce(component, hook);
        return true;
      },
      limit: (hook) => hook.settings.timeout ?? Infinity,
      prepare: (component, hook) => runner.prepare(component, hook, DEPENDENTS),
      end(component, hook, began, ending) {
        const result = runner.record(component, hook, began, ending);
        if ('error' in result) engine.failStart(result.name, result.error);
        return ending.outcome === 'ok' ? runner.loopTurns.give(hook.name) : undefined;
      },
    };
  }
}
