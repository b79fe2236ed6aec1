import { begin, complete, together, type Pending, type Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Core } from '../core.js';
import type { Component } from '../graph/component.js';
import type { ExtraStep } from '../graph/extra-steps.js';
import { GraphStop, type StopCalls } from './provider-stop.js';
import { hooksIn, LATE_TURN, PlannedTurn, planStop, type CheckedTask, type Step } from './stop-plan.js';
import { runTask } from './task-stop.js';

/** The second half of a stop: each provider and shutdown task in its turn. A task or clean-up added too late runs at once. */
export class Shutdown {
  readonly tasks: Set<CheckedTask> = new Set();
  readonly #core: Core;
  #graphStop: GraphStop | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  addTask(task: CheckedTask): () => void {
    if (this.#core.status.drained) this.#runLate(task.name, runTask(this.#core, task, LATE_TURN));
    else this.tasks.add(task);
    return () => {
      this.tasks.delete(task);
    };
  }

  addCleanUp(component: Component | undefined, cleanUp: Hook): void {
    if (!component) return void this.addTask(cleanUp);
    component.cleanUps.push(cleanUp);
    if (!component.stopTurnIsOver) return;
    // If a start hook or a factory has outlived the rollback, its clean-ups wait until the hook settles.
    const hooks = component.hooksOf('start').concat(component.factory ?? []);
    const isStarting = hooks.some((hook) => this.#core.abandoned.count(hook) > 0);
    if (!isStarting) this.stopLate(component);
  }

  /** Releases the resources that a provider acquired after the stop had passed it. */
  stopLate(component: Component): void {
    component.stopTurnIsOver = false;
    this.#runLate(component.name, (this.#graphStop as GraphStop).take(component, LATE_TURN));
  }

  async run(extraSteps: readonly ExtraStep[]): Promise<void> {
    const { settings, status, providers, runner, lateWork } = this.#core;
    const graphStop = new GraphStop(providers.all, stopCallsOf(this.#core));
    this.#graphStop = graphStop;
    this.#countHooks();

    const steps = planStop(providers.all, { tasks: this.tasks, extraSteps }, graphStop.orderOf);
    let stepsToBegin = steps.filter((step) => step.busy).length;
    const take = (step: Step): Pending => {
      const { component, task, isExtra } = step;
      if (step.busy) stepsToBegin--;
      if (component?.hooks.length === 0 && component.cleanUps.length === 0) return void graphStop.pass(component);
      const othersWaitForSlot = settings.concurrency < Infinity && stepsToBegin > 0;
      const turn = new PlannedTurn(step, othersWaitForSlot, status);
      if (component) return begin(graphStop.take(component, turn));
      // A task may have been removed since the plan was made.
      return task && (isExtra || this.tasks.has(task)) ? begin(runTask(this.#core, task, turn)) : undefined;
    };
    await runner.schedule(steps, (step) => step.next, take);
    await lateWork.waitForRest(status.deadline);
  }

  /** The steps are tracked work, so every hook that has not begun waits for them. That covers the provider's dependencies. */
  #runLate(name: string, steps: Steps<unknown>): void {
    const { work } = this.#core;
    void work.add(name, 'stop').during(() => complete(steps));
  }

  /** Counts the hooks of the stop, for the "3/7" in the log. */
  #countHooks(): void {
    const { providers, stopReport, runner } = this.#core;
    const tasks = [...this.tasks].flatMap(hooksIn);
    const isCounted = ({ kind, isInternal }: Hook): boolean => kind === 'shutdown' && !isInternal;
    let total = tasks.filter(isCounted).length;
    for (const component of providers.all) {
      if (component.needsStop) total += component.hooksOf('shutdown').length;
      total += component.cleanUps.filter(isCounted).length;
    }
    stopReport.expect('shutdown', total);
    runner.expect('halt');
  }
}

/** In the app's own graph, a hook begins once the app's work has ended, and is followed by a wait for its provider's work. */
function stopCallsOf({ status, providers, runner, work, lateWork }: Core): StopCalls {
  return {
    status,
    move: (component, event) => providers.move(component, event),
    *halt(component, hooks, turn) {
      if (!turn.isLate) yield lateWork.waitForApp(turn.deadline);
      yield* together(hooks.map((hook) => runner.run(component, hook, runner.limit(hook, turn), turn.waiting)));
      yield lateWork.waitForProvider(component, turn);
    },
    *skip(component, hook, turn) {
      if (!turn.isLate) yield* lateWork.beforeHook(turn.deadline);
      runner.skip(component, hook);
    },
    *run(component, hook, turn) {
      if (!turn.isLate && !work.isEmpty) yield* lateWork.beforeHook(turn.deadline);
      if (status.terminated && hook.kind !== 'terminate') {
        runner.skip(component, hook);
        providers.fail(component, status.termination.reason);
        return false;
      }
      const { outcome } = yield* runner.run(component, hook, runner.limit(hook, turn), turn.waiting);
      yield lateWork.waitForProvider(component, turn);
      return outcome === 'ok';
    },
  };
}
