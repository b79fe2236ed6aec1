import type { Runtime } from '../../../app/runtime.js';
import { attempt, noop } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { unrefTimer } from '../../../common/async/timers.js';
import { nextTurn, settlesBefore } from '../../../common/async/waits.js';
import { TidewellError } from '../../../common/errors.js';
import type { Hook } from '../../../common/hooks.js';
import { formatMs } from '../../../common/options/duration.js';
import type { Proceed, Undo } from '../../../common/patch/patch.js';
import { listOf } from '../../../common/text.js';
import { nameOf } from '../../../common/tokens.js';
import type { HookCall } from '../../../lifecycle/hooks/hook-call.js';
import { NOBODY } from '../../../lifecycle/hooks/runner.js';
import { LIMITS } from '../../../lifecycle/state/limits.js';
import { listenFor } from '../../../process/signals/other-listeners.js';
import { isFactory, type Creation, type Wrapper } from '../internals.js';

/** A factory that takes this long earns a line in the log. */
const SLOW_FACTORY: number = 50;

type Needs = Pick<Runtime, 'options' | 'status' | 'engine' | 'runner'>;

/** Names and times what Nest constructs, holds it to `startTimeout`, and lets nothing begin once the start has failed. */
export class Factories {
  /** What Nest has constructed. Its graph also holds objects whose constructors never ran. */
  readonly made: Set<Wrapper> = new Set();
  /** How much of `startTimeout` it has used. The default allows the hooks their own time. */
  timeSpent: number = 0;
  readonly #needs: Needs;
  readonly #creation: Creation;
  readonly #pending: Set<HookCall> = new Set();
  #cancelTimeout: Undo = noop;

  constructor(needs: Needs, creation: Creation) {
    this.#needs = needs;
    this.#creation = creation;
  }

  /** Calls Nest's own step, and resolves when that is over or the app is going down. A failure stops the app. */
  async during(makeAll: Proceed): Promise<void> {
    const { options, status, engine } = this.#needs;
    const stopWatching = this.#creation.aroundEach((wrapper, make) => this.#make(wrapper, make));
    const stopListening = listenFor('beforeExit', () => this.#failAsStuck());
    const stopWaiting = onAbort(status.draining, () => this.#callOff());
    this.#setTimeout();
    const making = attempt(makeAll).then(stopWatching, (error: unknown) =>
      engine.failStart('NestFactory.create', error),
    );
    await settlesBefore(making, status.draining);
    for (const undo of [stopListening, stopWaiting, this.#cancelTimeout]) undo();
    if (options.startTimeout !== undefined) this.timeSpent = performance.now() - this.#creation.began;
  }

  /** Goes by the options that have just become known. */
  resetTimers(): void {
    this.#setTimeout();
    for (const call of this.#pending) call.resetTimers(Infinity);
  }

  /** Its timer leaves the event loop free to run empty, which shows that a factory is stuck. */
  #setTimeout(): void {
    const { options, engine } = this.#needs;
    const limit = options.startTimeout ?? LIMITS.nestCreate;
    this.#cancelTimeout();
    this.#cancelTimeout = unrefTimer(this.#creation.began + limit - performance.now(), () => engine.expireStart(limit));
  }

  /** Nest gets its own promise back, as one more step would change the order in which it constructs. */
  #make(wrapper: Wrapper, make: () => Promise<unknown>): Promise<unknown> {
    const { status, runner, engine } = this.#needs;
    if (status.goingDown)
      return Promise.reject(status.wrongState(`${nameOf(wrapper.token)} is not made`, 'Start anew.'));
    const began = performance.now();
    const making = make();
    const hook: Hook = { kind: 'construct', name: nameOf(wrapper.token), settings: {}, run: () => making };
    let isPending = true;
    const noteMade = (): void => {
      isPending = false;
      this.made.add(wrapper);
    };
    const noteFailed = (error: unknown): void => {
      isPending = false;
      if (status.goingDown) return;
      runner.record(undefined, hook, began, { outcome: 'failed', error });
      engine.failStart(hook.name, error);
    };
    making.then(noteMade, noteFailed);
    // Most wait for nothing, and only seem to take as long as all that Nest constructs in between.
    const followIfPending = (): unknown => isPending && !status.goingDown && this.#follow(hook, began);
    if (isFactory(wrapper)) void nextTurn().then(followIfPending);
    return making;
  }

  async #follow(hook: Hook, began: number): Promise<void> {
    const { runner } = this.#needs;
    const call = runner.prepare(undefined, hook, NOBODY);
    this.#pending.add(call);
    await call.run(Infinity);
    this.#pending.delete(call);
    const { outcome } = call.ending;
    const isWorthTelling = outcome === 'ok' ? performance.now() - began >= SLOW_FACTORY : outcome !== 'failed';
    if (isWorthTelling) runner.record(undefined, hook, began, call.ending);
  }

  /** After a failure, Nest alone would end the process at once. */
  #callOff(): void {
    const { failure } = this.#needs.status;
    for (const call of this.#pending) {
      if (failure) call.abandon('skipped', failure.error);
      else unrefTimer(LIMITS.pendingFactory, () => call.abandon('timeout', stillPending(call)));
    }
  }

  #failAsStuck(): void {
    const names = listOf([...this.#pending].map(({ hook }) => hook.name)) || 'a provider';
    const message = `The start is waiting for ${names}, and nothing is left in the event loop that could end that. Make its promise settle.`;
    this.#needs.engine.fail(new TidewellError('TIDEWELL_TIMEOUT', message), 'The start', 'start failed');
  }
}

function stillPending({ hook }: HookCall): TidewellError {
  const message = `The factory of ${hook.name} had not finished ${formatMs(LIMITS.pendingFactory)} after the app was told to stop.`;
  return new TidewellError('TIDEWELL_TIMEOUT', message);
}
