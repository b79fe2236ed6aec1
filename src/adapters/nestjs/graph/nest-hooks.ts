import { attempt } from '../../../common/async/promises.js';
import { complete } from '../../../common/async/steps.js';
import type { Failure } from '../../../common/errors.js';
import type { Hook } from '../../../common/hooks.js';
import { LIMITS } from '../../../common/limits.js';
import { patch, type Proceed } from '../../../common/patch/patch.js';
import { nestMethodsOf } from '../../../container/read/conventions.js';
import type { Core, ExtraStep } from '../../../lifecycle/index.js';
import type { Move } from './moves.js';
import { isDecorated, type NestCall } from './nest-calls.js';

export const CLOSED: string = 'app.close()';

/** Decides which of Nest's stop methods have no time limit. */
export interface StopMethodTiming {
  isUntimed(call: NestCall): boolean;
  /** Is called as each method ends. */
  ended(): void;
}

/** Nest's hooks are given no signal when the app is closed by a call. */
export function signalOf(reason: string | undefined): string | undefined {
  return reason === CLOSED ? undefined : reason;
}

/** Calls each of Nest's hook methods once, under its own name, whether it has been moved or Nest gets to it. */
export class NestHooks {
  /** Whether a destroy method is also called on a provider that was never started. */
  closesAll: boolean = false;
  /** The first error of a stop method that was kept from Nest, and that `close()` is to reject with. */
  failure: Failure | undefined;
  readonly #core: Core;
  readonly #timing: StopMethodTiming;
  readonly #outcomes: WeakMap<object, Map<string, Promise<unknown>>> = new WeakMap();
  readonly #errors: Set<unknown> = new Set();

  constructor(core: Core, timing: StopMethodTiming) {
    this.#core = core;
    this.#timing = timing;
  }

  /** The step that makes calls which have been moved. */
  stepOf({ calls, ...place }: Move): ExtraStep {
    const hooks = calls.filter((call) => !this.#wasNeverStarted(call)).map((call) => this.#hookOf(call));
    return { ...place, hooks };
  }

  /** Whether a hook threw this, which has then been reported under the hook's name. */
  threw(error: unknown): boolean {
    return this.#errors.has(error);
  }

  /**
   * Calls a step of Nest's, and stands in front of the first call of each method within it. With `hidesErrors`, Nest does
   * not see a method throw, and so goes on to the later ones.
   */
  async during(calls: readonly NestCall[], nestsStep: Proceed, { hidesErrors = false } = {}): Promise<unknown> {
    let callsToCome = calls.length;
    const restores = calls.map((call) => {
      const restore = patch(call.object, call.key, (proceed) => {
        // A later call is the app's own, or Nest's for another token of the same object.
        restore();
        callsToCome--;
        const answer = this.#answerNest(call, proceed, { isLast: callsToCome === 0 });
        return hidesErrors ? answer.catch((error: unknown) => (this.failure ??= { error })) : answer;
      });
      return restore;
    });
    try {
      return await nestsStep();
    } finally {
      for (const restore of restores) restore();
    }
  }

  /** Throws Nest out of its init, once the start has been interrupted. */
  refuseInStop(): void {
    const { status } = this.#core;
    if (status.goingDown) throw status.wrongState("Nest's init() does not go on", 'See why the app stops.');
  }

  #hookOf(call: NestCall): Hook {
    const { kind, name, object, key, withReason } = call;
    const run: Hook['run'] = (_, { reason }) =>
      this.#keep(call, () => (withReason ? object[key]?.(signalOf(reason)) : object[key]?.()));
    // Nest gives its hooks no time limit, so only that of the whole start or stop holds.
    return {
      kind,
      name,
      settings: { timeout: Infinity },
      isInternal: true,
      isUntimed: this.#timing.isUntimed(call),
      run,
    };
  }

  async #answerNest(call: NestCall, proceed: Proceed, { isLast }: { isLast: boolean }): Promise<unknown> {
    const earlier = this.#outcomes.get(call.object)?.get(call.key);
    // One that was given up on has had its time. Of one that failed, Nest gets the error, and logs or throws it as usual.
    if (earlier) return Promise.race([earlier, Promise.resolve()]);
    if (isDecorated(call) || this.#wasNeverStarted(call)) return undefined;
    const hook: Hook = {
      kind: call.kind,
      name: call.name,
      settings: { timeout: Infinity },
      isInternal: true,
      isUntimed: this.#timing.isUntimed(call),
      run: () => this.#keep(call, proceed),
    };
    if (call.kind !== 'shutdown') return this.#runOnWayUp(hook);
    // Nest closes its servers and clients before the last of the three.
    return this.#runOnWayDown(hook, { hasSuccessor: !isLast || call.key !== 'onApplicationShutdown' });
  }

  async #runOnWayUp(hook: Hook): Promise<void> {
    const { runner } = this.#core;
    this.refuseInStop();
    await complete(runner.runInStart(undefined, hook));
    this.refuseInStop();
  }

  async #runOnWayDown(hook: Hook, { hasSuccessor }: { hasSuccessor: boolean }): Promise<void> {
    const { runner, status, lateWork } = this.#core;
    if (status.terminated) return void runner.skip(undefined, hook);
    const deadline = status.deadline - LIMITS.naming;
    const result = await complete(runner.run(undefined, hook, runner.limit(hook, { deadline, hasSuccessor })));
    // Such as the listeners of an event that it has emitted.
    await lateWork.waitForApp(status.deadline - LIMITS.naming);
    if (result.outcome === 'failed') throw result.error;
  }

  #keep({ object, key }: NestCall, call: () => unknown): Promise<unknown> {
    const outcomes = this.#outcomes.get(object) ?? new Map<string, Promise<unknown>>();
    const outcome = attempt(call);
    outcome.then(
      () => this.#timing.ended(),
      (error: unknown) => {
        this.#errors.add(error);
        this.#timing.ended();
      },
    );
    this.#outcomes.set(object, outcomes.set(key, outcome));
    return outcome;
  }

  /** Whether a destroy method belongs to a provider that has something to start it, which a rollback never got to. */
  #wasNeverStarted({ kind, object, component }: NestCall): boolean {
    if (kind !== 'shutdown' || this.closesAll) return false;
    const firstInit = nestMethodsOf(object).find((method) => method.kind !== 'shutdown');
    if (firstInit && this.#outcomes.get(object)?.has(firstInit.key)) return false;
    return component.has('start') ? !component.needsStop : firstInit !== undefined;
  }
}
