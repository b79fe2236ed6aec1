import type { Runtime } from '../../../app/runtime.js';
import { attempt, deferred, noop, type Deferred } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { unrefTimer } from '../../../common/async/timers.js';
import { nextTurn, settlesBefore } from '../../../common/async/waits.js';
import { TidewellError } from '../../../common/errors.js';
import type { Hook } from '../../../common/hooks.js';
import { LIMITS } from '../../../common/limits.js';
import type { Proceed, Undo } from '../../../common/patch/patch.js';
import { nameOf } from '../../../common/tokens.js';
import { listenFor } from '../../../extensions/process/signals/other-listeners.js';
import { NOBODY, type HookCall } from '../../../lifecycle/index.js';
import { isFactory, type Creation, type Wrapper } from '../internals.js';
import { failAsStuck } from './stuck-start.js';

interface Construction {
  readonly name: string;
  readonly began: number;
  readonly result: Promise<unknown>;
}

/**
 * Reports and times Nest's construction of providers, enforces `startTimeout` on it, and refuses to construct more once
 * the start has failed.
 */
export class Factories {
  /**
   * The providers that Nest began to construct, and whether each succeeded. Nest's graph cannot tell, because it has
   * placeholder objects for unconstructed providers too.
   */
  readonly made: Map<Wrapper, boolean> = new Map();
  /** The milliseconds of `startTimeout` that construction has used. */
  timeSpent: number = 0;
  readonly #runtime: Runtime;
  readonly #creation: Creation;
  /**
   * The factories called in this turn of the event loop. Only those still pending in the next turn are timed. The
   * others wait for nothing, and would be blamed for the time that Nest spends constructing other providers.
   */
  readonly #fresh: Set<Construction> = new Set();
  readonly #pending: Set<HookCall> = new Set();
  readonly #givenUp: Deferred<void> = deferred();
  #cancelTimeout: Undo = noop;

  constructor(runtime: Runtime, creation: Creation) {
    this.#runtime = runtime;
    this.#creation = creation;
  }

  /** Has Nest construct all providers. Resolves when that ends or the shutdown begins. A failure stops the app. */
  async during(makeAll: Proceed): Promise<void> {
    const { status, engine } = this.#runtime;
    const stopWatching = this.#creation.aroundEach((wrapper, make) => this.#make(wrapper, make));
    const stopListening = listenFor('beforeExit', () => failAsStuck(this.#runtime));
    const stopWaiting = onAbort(status.draining, () => this.#abandonPending());
    this.#setTimeout();
    const making = attempt(makeAll).then(stopWatching, (error: unknown) =>
      engine.failStart('NestFactory.create', error),
    );
    await settlesBefore(making, status.draining);
    for (const undo of [stopListening, stopWaiting, this.#cancelTimeout]) undo();
    this.timeSpent = performance.now() - this.#creation.began;
  }

  /** Resets the timers from the module's options, once those are known. */
  resetTimers(): void {
    this.#setTimeout();
    for (const call of this.#pending) call.resetTimers(Infinity);
  }

  /** The timer is unref'd, because a stuck factory is detected by the event loop running empty. */
  #setTimeout(): void {
    const { settings, engine } = this.#runtime;
    const limit = settings.startTimeout;
    this.#cancelTimeout();
    this.#cancelTimeout = unrefTimer(this.#creation.began + limit - performance.now(), () => engine.expireStart(limit));
  }

  /** Returns Nest's own promise unchanged, because an extra `then` would change the order of construction. */
  #make(wrapper: Wrapper, make: () => Promise<unknown>): Promise<unknown> {
    const { status, runner, engine } = this.#runtime;
    if (status.goingDown)
      return Promise.reject(status.wrongState(`${nameOf(wrapper.token)} was not constructed`, 'Create a new app.'));
    const making: Construction = { name: nameOf(wrapper.token), began: performance.now(), result: make() };
    const noteMade = (): void => {
      this.#fresh.delete(making);
      this.made.set(wrapper, true);
    };
    const noteFailed = (error: unknown): void => {
      this.#fresh.delete(making);
      if (status.goingDown) return;
      runner.record(undefined, this.#hookOf(making), making.began, { outcome: 'failed', error });
      engine.failStart(making.name, error);
    };
    this.made.set(wrapper, false);
    making.result.then(noteMade, noteFailed);
    if (!isFactory(wrapper)) return making.result;
    if (this.#fresh.size === 0) void nextTurn().then(() => this.#followFresh());
    this.#fresh.add(making);
    return making.result;
  }

  #hookOf({ name, result }: Construction): Hook {
    return {
      kind: 'construct',
      name,
      settings: {},
      isInternal: true,
      run: () => Promise.race([result, this.#givenUp.promise]),
    };
  }

  #followFresh(): void {
    for (const making of this.#fresh) void this.#follow(making);
    this.#fresh.clear();
  }

  async #follow(making: Construction): Promise<void> {
    const { runner } = this.#runtime;
    const call = runner.prepare(undefined, this.#hookOf(making), NOBODY);
    this.#pending.add(call);
    await call.run(Infinity);
    this.#pending.delete(call);
    // `#make` has already recorded a failure.
    if (call.ending.outcome !== 'failed') runner.record(undefined, call.hook, making.began, call.ending);
  }

  #abandonPending(): void {
    const { failure } = this.#runtime.status;
    const giveUp = (): void => {
      for (const call of this.#pending) call.abandon(failure ? 'skipped' : 'timeout', stillPending(call));
      this.#givenUp.resolve();
    };
    // After a failure, plain Nest would exit at once, so do not wait for the pending factories.
    if (failure) {
      this.#fresh.clear();
      giveUp();
    } else {
      this.#followFresh();
      unrefTimer(LIMITS.pendingFactory, giveUp);
    }
  }
}

function stillPending({ hook }: HookCall): TidewellError {
  const message = `The factory of ${hook.name} was still running when the app had to stop.`;
  return new TidewellError('TIDEWELL_TIMEOUT', message);
}
