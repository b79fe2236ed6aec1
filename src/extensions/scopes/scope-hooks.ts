import { noop } from '../../common/async/promises.js';
import { begin, complete, type Pending, type Steps } from '../../common/async/steps.js';
import type { Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import {
  Call,
  effectiveOrders,
  isIgnored,
  joinCycles,
  LATE_TURN,
  planStop,
  PROVIDER_TRANSITIONS,
  ProviderStop,
  schedule,
  startProvider,
  type CallNeeds,
  type Component,
  type Core,
  type Ending,
  type Parts,
  type ProviderStartNeeds,
  type ProviderStopNeeds,
} from '../../lifecycle/index.js';

export type AppParts = Core & Pick<Parts, 'abandoned' | 'work' | 'origins'>;

export interface HookFailure extends Failure {
  readonly hook: Hook;
  /** If it ran out of time: in how many scopes it is still running. */
  readonly hanging: number;
}

const UNRECORDED: ProviderStopNeeds['providers'] = { move: noop, fail: noop };
const STARTING: ProviderStartNeeds['providers'] = {
  move(component, event) {
    if (!component.failure) component.state = PROVIDER_TRANSITIONS[component.state][event] ?? component.state;
  },
};
const NO_LATE_WORK: ProviderStopNeeds['lateWork'] = {
  ofAnyone: () => undefined,
  *beforeHook() {},
  ofProvider: () => undefined,
};

/** Runs one scope's hooks as the app runs its own, but keeps no record of them: there is a scope for every request. */
export class ScopeHooks {
  /** What the hooks are given as their `error`. */
  failure: Failure | undefined;
  readonly failed: HookFailure[] = [];
  readonly #app: AppParts;
  readonly #callNeeds: CallNeeds;
  /** They are there once the scope's stop has begun. */
  #stops: readonly ProviderStop[] | undefined;

  constructor(app: AppParts) {
    this.#app = app;
    this.#callNeeds = {
      status: this,
      // A hook that hangs in one scope is listed and waited for, but is still called in the others.
      abandoned: { settling: () => undefined, add: (callee) => app.abandoned.add((callee as Hook).name) },
      defer: (component, cleanUp) => this.#defer(component as Component, cleanUp),
    };
  }

  get reason(): string | undefined {
    return this.#app.status.reason;
  }

  /** Runs a provider's start hooks, and leaves it `started` or `failed`. */
  start(component: Component): Steps<unknown> {
    const { status, events } = this.#app;
    const runner: ProviderStartNeeds['runner'] = {
      begin: () => true,
      limit: (hook) => this.#limitOf(hook),
      prepare: (_, hook) => new Call(this.#callNeeds, hook, component),
      end: (_, hook, __, ending) => {
        if (ending.outcome === 'ok') return undefined;
        component.state = 'failed';
        component.failure = this.#fail(hook, ending);
        return undefined;
      },
    };
    const settledLate = (): void => this.#stopLate(component);
    return startProvider({ status, events, providers: STARTING, runner, settledLate }, component);
  }

  /** Stops what has started, dependents first. */
  stop(components: readonly Component[]): Pending {
    joinCycles(components);
    const orderOf = effectiveOrders(components);
    const runner: ProviderStopNeeds['runner'] = {
      limit: (hook) => this.#limitOf(hook),
      run: (component, hook, limit) => this.#runOnWayDown(component, hook, limit),
      skip: noop,
    };
    const { status } = this.#app;
    const needs = {
      status,
      providers: UNRECORDED,
      runner,
      lateWork: NO_LATE_WORK,
      orderOf,
      spared: new Set<Component>(),
    };
    const stops = components.map((component) => new ProviderStop(needs, component));
    this.#stops = stops;
    // Most scopes have one provider, which needs no plan.
    if (stops.length === 1) return begin((stops[0] as ProviderStop).take(LATE_TURN));
    return schedule(
      planStop(components, { tasks: [], inserted: [] }, orderOf),
      (step) => step.next,
      ({ component, last, order }) => {
        const stop = component && stops[component.index];
        return stop && begin(stop.take(last ? LATE_TURN : { ...LATE_TURN, upTo: order }));
      },
    );
  }

  #limitOf({ settings }: Pick<Hook, 'settings'>): number {
    return settings.timeout ?? this.#app.settings.hookTimeout;
  }

  *#runOnWayDown(component: Component | undefined, hook: Hook, limit: number): Steps<Ending> {
    const ending = yield* endingOf(new Call(this.#callNeeds, hook, component), limit);
    const isExpected = ending.outcome === 'failed' && isIgnored(this.#app.settings, ending.error);
    if (ending.outcome === 'ok' || isExpected) return { outcome: 'ok' };
    this.#fail(hook, ending);
    return ending;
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
    const stop = this.#stops?.[component.index];
    component.stopTurnIsOver = false;
    if (stop) void this.#app.work.track(component.name, complete(stop.take(LATE_TURN)));
  }
}

function* endingOf(call: Call, limit: number): Steps<Ending> {
  yield call.run(limit);
  return call.ending;
}
