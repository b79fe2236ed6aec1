import { begin, complete, type Pending, type Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import { joinCycles } from '../graph/cycles.js';
import type { InsertedStep } from '../graph/inserted-steps.js';
import type { Providers } from '../graph/providers.js';
import { effectiveOrders } from '../graph/shutdown-order.js';
import type { AbandonedCalls } from '../hooks/abandoned.js';
import type { Runner } from '../hooks/runner.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Core } from '../state/core.js';
import type { TrackedWork } from '../work/tracked-work.js';
import { Work } from '../work/work.js';
import type { LateWork } from './late-work.js';
import { ProviderStop, type ProviderStopNeeds } from './provider-stop.js';
import { hooksIn, type CheckedTask } from './shutdown-task.js';
import { LATE_TURN, namesBehind, planStop, type Step, type Turn } from './stop-plan.js';
import { runTask } from './task-stop.js';

interface Needs extends Core {
  readonly providers: Providers;
  readonly runner: Runner;
  readonly lateWork: LateWork;
  readonly stopReport: StopReportBuilder;
  readonly abandoned: AbandonedCalls;
  readonly work: TrackedWork;
}

/** The second half of a stop: each provider and each shutdown task in its turn, and at once whatever comes too late for it. */
export class Stop {
  readonly #needs: Needs;
  readonly #tasks: Set<CheckedTask> = new Set();
  readonly #providerStops: Map<Component, ProviderStop> = new Map();
  #providerNeeds: ProviderStopNeeds | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Adds a shutdown task, and returns its remover. Once shutdown hooks have begun, it runs at once. */
  addTask(task: CheckedTask): () => void {
    if (this.#needs.status.drained) this.#runLate(task.name, runTask(this.#needs, task, LATE_TURN));
    else this.#tasks.add(task);
    return () => {
      this.#tasks.delete(task);
    };
  }

  /** Adds a clean-up to its provider's, or as a shutdown task if it has no provider. */
  addCleanUp(component: Component | undefined, cleanUp: Hook): void {
    if (!component) {
      this.addTask(cleanUp);
      return;
    }
    component.cleanUps.push(cleanUp);
    if (!component.stopTurnIsOver) return;
    // A start hook that outlived the rollback keeps what it acquires until it settles.
    const isStarting = component.hooksOf('start').some((hook) => this.#needs.abandoned.count(hook) > 0);
    if (!isStarting) this.stopLate(component);
  }

  /** Releases what a provider acquired after its turn was over. */
  stopLate(component: Component): void {
    component.stopTurnIsOver = false;
    this.#runLate(component.name, this.#stopOf(component).take(LATE_TURN));
  }

  async run(deadline: number, inserted: readonly InsertedStep[]): Promise<void> {
    const { settings, status, providers, runner, lateWork } = this.#needs;
    // The construction may not have come to its end.
    joinCycles(providers.all);
    const orderOf = effectiveOrders(providers.all);
    this.#providerNeeds = { ...this.#needs, orderOf, spared: new Set() };
    this.#countHooks();

    const steps = planStop(providers.all, { tasks: this.#tasks, inserted }, orderOf);
    let stepsToBegin = steps.filter((step) => step.busy).length;
    const take = (step: Step): Pending => {
      if (step.busy) stepsToBegin--;
      const othersWaitForSlot = settings.concurrency < Infinity && stepsToBegin > 0;
      const turn: Turn = {
        upTo: step.last ? Infinity : step.order,
        // A forced exit may bring it forward at any time.
        get deadline() {
          return Math.min(deadline, status.forcedDeadline);
        },
        followed: step.followed || othersWaitForSlot,
        waiting: () => namesBehind(step),
        isLate: false,
      };
      return this.#take(step, turn);
    };
    await runner.schedule(steps, (step) => step.next, take);
    await lateWork.ofEveryone(deadline);
  }

  #take({ task, component, isInserted }: Step, turn: Turn): Pending {
    if (component) return begin(this.#stopOf(component).take(turn));
    return task && (isInserted || this.#tasks.has(task)) ? begin(runTask(this.#needs, task, turn)) : undefined;
  }

  #stopOf(component: Component): ProviderStop {
    const stop =
      this.#providerStops.get(component) ?? new ProviderStop(this.#providerNeeds as ProviderStopNeeds, component);
    this.#providerStops.set(component, stop);
    return stop;
  }

  /** As tracked work, it holds up the hooks that have not begun, and so those of its dependencies. */
  #runLate(name: string, steps: Steps<unknown>): void {
    const { ofNoProvider } = this.#needs.work;
    void new Work(name).join(ofNoProvider).during(() => complete(steps));
  }

  /** For the "3/7" in the log. */
  #countHooks(): void {
    const { providers, stopReport, runner } = this.#needs;
    const tasks = [...this.#tasks].flatMap(hooksIn);
    const isCounted = ({ kind, isOfContainer }: Hook): boolean => kind === 'shutdown' && !isOfContainer;
    let total = tasks.filter(isCounted).length;
    for (const component of providers.all) {
      if (component.needsStop) total += component.hooksOf('shutdown').length;
      total += component.cleanUps.filter(isCounted).length;
    }
    stopReport.expect('shutdown', total);
    runner.expect('halt');
  }
}
