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
  /** Called whenever one of Nest's hook methods settles. */
  ended(): void;
}

/** Returns the signal to pass to Nest's shutdown hooks. There is none if `app.close()` began the shutdown. */
export function signalOf(reason: string | undefined): string | undefined {
  return reason === CLOSED ? undefined : reason;
}

/** Runs each of Nest's hook methods exactly once and reports it by name, whether Tidewell or Nest makes the call. */
export class NestHooks {
  /** Whether a destroy method is also called on a provider that was never started. */
  closesAll: boolean = false;
  /** The first shutdown hook error that was hidden from Nest. `close()` rejects with it. */
  failure: Failure | undefined;
  readonly #core: Core;
  readonly #timing: StopMethodTiming;
  readonly #outcomes: WeakMap<object, Map<string, Promise<unknown>>> = new WeakMap();
  readonly #errors: Set<unknown> = new Set();

  constructor(core: Core, timing: StopMethodTiming) {
    this.#core = core;
    this.#timing = timing;
  }

  /** Returns the scheduler step that runs a group of moved calls. */
  stepOf({ calls, ...place }: Move): ExtraStep {
    const hooks = calls.filter((call) => !this.#wasNeverStarted(call)).map((call) => this.#movedHookOf(call));
    return { ...place, hooks };
  }

  /** Whether a hook method threw this error, in which case it has already been reported under that method's name. */
  threw(error: unknown): boolean {
    return this.#errors.has(error);
  }

  /**
   * Runs `nestsStep` (Nest's init or close), and intercepts the first call of each hook method during it. With
   * `hidesErrors`, Nest does not see a method throw, and so continues with the remaining methods.
   */
  async during(calls: readonly NestCall[], nestsStep: Proceed, { hidesErrors = false } = {}): Promise<unknown> {
    let callsToCome = calls.length;
    const restores = calls.map((call) => {
      const restore = patch(call.object, call.key, (proceed) => {
        // Only the first call is intercepted. A later one comes from the app, or from Nest for another token of this
        // instance.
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

  /** Throws if the app is shutting down, in order to abort Nest's `init()`. */
  refuseInStop(): void {
    const { status } = this.#core;
    if (status.goingDown)
      throw status.wrongState("Nest's init() was interrupted", 'See the log for why the app is stopping.');
  }

  #movedHookOf(call: NestCall): Hook {
    const { object, key, withReason } = call;
    return this.#hookOf(call, (_, { reason }) =>
      this.#callAndRecord(call, () => (withReason ? object[key]?.(signalOf(reason)) : object[key]?.())),
    );
  }

  #hookOf(call: NestCall, run: Hook['run']): Hook {
    const { kind, name } = call;
    // Nest's hooks have no timeout of their own, so only the timeout of the whole start or shutdown applies.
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
    // The method has already been called. If it is still pending, it has timed out, so Nest must not wait for it. If it
    // failed, Nest receives the error, and logs or throws it as usual.
    if (earlier) return Promise.race([earlier, Promise.resolve()]);
    if (isDecorated(call) || this.#wasNeverStarted(call)) return undefined;
    const hook = this.#hookOf(call, () => this.#callAndRecord(call, proceed));
    if (call.kind !== 'shutdown') return this.#runOnWayUp(hook);
    // Only the very last `onApplicationShutdown` may use all the remaining time. Before that phase, Nest still has to
    // close its servers and clients.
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
    // Wait for any work that the method has started, such as the listeners of an event that it emitted.
    await lateWork.waitForApp(status.deadline - LIMITS.naming);
    if (result.outcome === 'failed') throw result.error;
  }

  #callAndRecord({ object, key }: NestCall, call: () => unknown): Promise<unknown> {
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

  /**
   * Whether to skip a destroy method because its provider has a start hook or init method that the start never reached.
   */
  #wasNeverStarted({ kind, object, component }: NestCall): boolean {
    if (kind !== 'shutdown' || this.closesAll) return false;
    const firstInit = nestMethodsOf(object).find((method) => method.kind !== 'shutdown');
    if (firstInit && this.#outcomes.get(object)?.has(firstInit.key)) return false;
    return component.has('start') ? !component.needsStop : firstInit !== undefined;
  }
}
