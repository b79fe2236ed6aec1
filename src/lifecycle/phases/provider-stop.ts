import type { Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import { joinCycles } from '../graph/cycles.js';
import { effectiveOrders, type OrderOf } from '../graph/shutdown-order.js';
import type { Status } from '../state/status.js';
import type { Turn } from './stop-plan.js';

/** How the stop hooks of a graph are called and recorded. The app's own graph logs each call; a short-lived graph need not. */
export interface StopCalls {
  readonly status: Pick<Status, 'terminated'>;
  /** Calls a hook, and returns whether it succeeded. */
  run(component: Component, hook: Hook, turn: Turn): Steps<boolean>;
  /** Calls a provider's halt hooks together. They end code that keeps running, so they come first and are never skipped. */
  halt?(component: Component, hooks: readonly Hook[], turn: Turn): Steps;
  /** Records a hook that is left out, because a `critical` hook of a dependent has failed. */
  skip?(component: Component, hook: Hook, turn: Turn): Steps;
  move?(component: Component, event: 'stop' | 'end' | 'endFailed'): void;
}

/** The state that the providers of one graph share as they stop. */
interface Shared {
  readonly calls: StopCalls;
  readonly orderOf: OrderOf;
  /** The providers that stay open, because a `critical` hook of a dependent has failed. */
  readonly skipped: Set<Component>;
}

/** The stop of the providers of one graph. */
export class GraphStop {
  readonly orderOf: OrderOf;
  readonly #shared: Shared;
  readonly #stops: Map<Component, ProviderStop> = new Map();

  constructor(components: readonly Component[], calls: StopCalls) {
    // Construction adds the edges for cycles at its end, but may have been interrupted.
    joinCycles(components);
    this.orderOf = effectiveOrders(components);
    this.#shared = { calls, orderOf: this.orderOf, skipped: new Set() };
  }

  /** Ends the turn of a provider that has nothing to run. Most providers are like that. */
  pass(component: Component): void {
    endTurn(this.#shared, component, false);
  }

  /** Runs the provider's hooks that are due in this turn. A provider has one turn for each `order` among its hooks. */
  take(component: Component, turn: Turn): Steps {
    const stop = this.#stops.get(component) ?? new ProviderStop(this.#shared, component);
    this.#stops.set(component, stop);
    return stop.take(turn);
  }
}

/** One provider's stop: its halt hooks, its shutdown hooks, its terminate hooks if those failed, and its clean-ups. */
class ProviderStop {
  readonly #shared: Shared;
  readonly #component: Component;
  #hasBegun: boolean = false;
  /** The hooks that have not been called yet. */
  #shutdownHooks: Hook[] = [];
  #terminateHooks: Hook[] = [];
  #shutdownFailed: boolean = false;
  #criticalHookFailed: boolean = false;

  constructor(shared: Shared, component: Component) {
    this.#shared = shared;
    this.#component = component;
  }

  *take(turn: Turn): Steps {
    const { calls } = this.#shared;
    const { cleanUps } = this.#component;
    do {
      const halts = this.#isYetToBegin ? this.#begin() : [];
      if (halts.length > 0 && calls.halt) yield* calls.halt(this.#component, halts, this.#leavingTime(turn));
      for (let hook = this.#takeShutdownHook(turn); hook; hook = this.#takeShutdownHook(turn)) {
        const succeeded = yield* this.#run(hook, turn);
        if (!succeeded) this.#noteShutdownFailure(hook);
      }
      if (turn.upTo < Infinity) return;
      const needsTerminating = !this.#isSkipped && (this.#shutdownFailed || calls.status.terminated);
      if (!needsTerminating) this.#terminateHooks = [];
      for (let hook = this.#terminateHooks.shift(); hook; hook = this.#terminateHooks.shift())
        yield* this.#run(hook, turn);
      for (let cleanUp = cleanUps.pop(); cleanUp; cleanUp = cleanUps.pop()) yield* this.#run(cleanUp, turn);
      // A start hook that had timed out may have succeeded in the meantime.
    } while (this.#isYetToBegin);
    endTurn(this.#shared, this.#component, this.#criticalHookFailed);
  }

  get #isSkipped(): boolean {
    return this.#shared.skipped.has(this.#component);
  }

  get #isYetToBegin(): boolean {
    return this.#component.needsStop && !this.#hasBegun;
  }

  get #hasMoreHooks(): boolean {
    return this.#shutdownHooks.length > 0 || this.#terminateHooks.length > 0 || this.#component.cleanUps.length > 0;
  }

  /** Returns the halt hooks. */
  #begin(): Hook[] {
    const { calls, orderOf } = this.#shared;
    const component = this.#component;
    const halts = component.hooksOf('halt');
    this.#hasBegun = true;
    this.#shutdownHooks = component.hooksOf('shutdown').sort((a, b) => orderOf(component, a) - orderOf(component, b));
    this.#terminateHooks = component.hooksOf('terminate');
    if (!this.#isSkipped && (halts.length > 0 || this.#hasMoreHooks)) calls.move?.(component, 'stop');
    return halts;
  }

  /** Takes the next shutdown hook, if its order is due in this turn. */
  #takeShutdownHook(turn: Turn): Hook | undefined {
    const hook = this.#shutdownHooks[0];
    const isDue = hook !== undefined && this.#shared.orderOf(this.#component, hook) <= turn.upTo;
    return isDue ? this.#shutdownHooks.shift() : undefined;
  }

  #noteShutdownFailure(hook: Hook): void {
    const { status } = this.#shared.calls;
    this.#shutdownFailed = true;
    if (hook.settings.critical && !status.terminated) this.#criticalHookFailed = true;
  }

  #run(hook: Hook, turn: Turn): Steps<boolean> {
    const { calls } = this.#shared;
    return this.#isSkipped ? this.#skip(hook, turn) : calls.run(this.#component, hook, this.#leavingTime(turn));
  }

  *#skip(hook: Hook, turn: Turn): Steps<boolean> {
    const { calls } = this.#shared;
    if (calls.skip) yield* calls.skip(this.#component, hook, turn);
    return false;
  }

  /** A hook must leave time for the provider's own later hooks. */
  #leavingTime(turn: Turn): Turn {
    return !turn.hasSuccessor && this.#hasMoreHooks ? { ...turn, hasSuccessor: true } : turn;
  }
}

function endTurn({ calls, skipped }: Shared, component: Component, criticalHookFailed: boolean): void {
  const isSkipped = skipped.has(component);
  component.stopTurnIsOver = true;
  // The provider may still be using its dependencies.
  if (isSkipped || criticalHookFailed) for (const dependency of component.dependencies) skipped.add(dependency);
  const hasBegunToStart = component.needsStop || component.state === 'starting';
  if (hasBegunToStart && !isSkipped) calls.move?.(component, component.failure ? 'endFailed' : 'end');
}
