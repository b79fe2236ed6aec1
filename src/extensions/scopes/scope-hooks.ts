import { begin, complete, type Pending, type Steps } from '../../common/async/steps.js';
import type { Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import {
  Call,
  GraphStop,
  isIgnored,
  LATE_TURN,
  planStop,
  PROVIDER_TRANSITIONS,
  runFactory,
  schedule,
  startProvider,
  type CallNeeds,
  type Component,
  type Core,
  type Ending,
  type StartCalls,
} from '../../lifecycle/index.js';

/** The core, plus the setting for how long a request's scope lasts after its client disconnects. */
export type AppParts = Core & { readonly settings: { readonly writeOffAfter: number } };

export interface HookFailure extends Failure {
  readonly hook: Hook;
  /** If the hook timed out, the number of scopes in which it is still running. Otherwise 0. */
  readonly hanging: number;
}

/** Runs one scope's hooks as the app runs its own, but leaves them out of the app's report, as every request has a scope. */
export class ScopeHooks {
  /** The failure whose `error` is passed to the hooks. */
  failure: Failure | undefined;
  readonly failed: HookFailure[] = [];
  readonly #app: AppParts;
  readonly #callNeeds: CallNeeds;
  /** Set once the scope's stop has begun. */
  #stop: GraphStop | undefined;

  constructor(app: AppParts) {
    this.#app = app;
    this.#callNeeds = {
      status: this,
      // A hook that hangs in one scope is tracked and waited for, but is still called in other scopes.
      abandoned: { settling: () => undefined, add: (callee) => app.abandoned.add((callee as Hook).name) },
      defer: (component, cleanUp) => this.#defer(component as Component, cleanUp),
    };
  }

  get reason(): string | undefined {
    return this.#app.status.reason;
  }

  /** Runs a provider's start hooks, and leaves it `started` or `failed`. */
  start(component: Component): Steps<unknown> {
    return startProvider(this.#startCalls(component), component);
  }

  /** Runs a factory that has a `timeout` or `retry`, and calls `construct` if it succeeds. */
  runFactory(component: Component, construct: () => void): Steps<unknown> {
    return runFactory(this.#startCalls(component), component, construct);
  }

  /** Stops the providers that have started, dependents first. */
  stop(components: readonly Component[]): Pending {
    const { status } = this.#app;
    const stop = new GraphStop(components, { status, run: (component, hook) => this.#runStopHook(component, hook) });
    this.#stop = stop;
    // Most scopes have one provider, which needs no plan.
    if (components.length === 1) return begin(stop.take(components[0] as Component, LATE_TURN));
    return schedule(
      planStop(components, { tasks: [], extraSteps: [] }, stop.orderOf),
      (step) => step.next,
      ({ component, last, order }) =>
        component && begin(stop.take(component, last ? LATE_TURN : { ...LATE_TURN, upTo: order })),
    );
  }

  #startCalls(component: Component): StartCalls {
    const { status, events } = this.#app;
    return {
      status,
      events,
      move(_, event) {
        if (!component.failure) component.state = PROVIDER_TRANSITIONS[component.state][event] ?? component.state;
      },
      begin: () => true,
      limit: (hook) => this.#limitOf(hook),
      prepare: (_, hook) => new Call(this.#callNeeds, hook, component),
      end: (_, hook, __, ending) => {
        if (ending.outcome === 'ok') return undefined;
        component.state = 'failed';
        component.failure = this.#fail(hook, ending);
        return undefined;
      },
      settledLate: () => this.#stopLate(component),
    };
  }

  #limitOf({ settings }: Pick<Hook, 'settings'>): number {
    return settings.timeout ?? this.#app.settings.hookTimeout;
  }

  *#runStopHook(component: Component, hook: Hook): Steps<boolean> {
    const { settings, status } = this.#app;
    if (status.terminated && hook.kind !== 'terminate') return false;
    const call = new Call(this.#callNeeds, hook, component);
    yield call.run(this.#limitOf(hook));
    const { outcome, error } = call.ending;
    if (outcome === 'ok' || (outcome === 'failed' && isIgnored(settings, error))) return true;
    this.#fail(hook, call.ending);
    return false;
  }

  #fail(hook: Hook, { outcome, error }: Ending): Failure {
    const failure = { hook, error, hanging: outcome === 'timeout' ? this.#app.abandoned.count(hook.name) : 0 };
    this.failure ??= failure;
    this.failed.push(failure);
    return failure;
  }

  #defer(component: Component, cleanUp: Hook): void {
    component.cleanUps.push(cleanUp);
    if (component.stopTurnIsOver) this.#stopLate(component);
  }

  #stopLate(component: Component): void {
    const { work } = this.#app;
    component.stopTurnIsOver = false;
    if (this.#stop) void work.track(component.name, complete(this.#stop.take(component, LATE_TURN)));
  }
}
