import { deferred, noop, type Deferred } from '../common/async/promises.js';
import { after, unrefTimer } from '../common/async/timers.js';
import { settlesBefore } from '../common/async/waits.js';
import { causedBy, TidewellError } from '../common/errors.js';
import { formatMs } from '../common/options/duration.js';
import type { Undo } from '../common/patch/patch.js';
import { listOf } from '../common/text.js';
import type { Core } from './core.js';
import type { StartHooks } from './phases/start-hooks.js';

type Step = () => unknown;

/** The start of an app: its steps, and its timeout. */
export class Start {
  readonly #core: Core;
  readonly #hooks: StartHooks;
  #initialising: Promise<void> | undefined;
  #constructing: Promise<void> | undefined;
  #starting: Deferred<void> | undefined;
  /** How many of `init()` and `run()` are under way. They share one timeout. */
  #underWay: number = 0;
  #spent: number = 0;
  #awaitedExtension: string | undefined;
  #cancelTimeout: Undo = noop;

  constructor(core: Core, hooks: StartHooks) {
    this.#core = core;
    this.#hooks = hooks;
  }

  /** The steps of a start, in order. A stop or a failure skips the steps that have not begun. */
  #steps(): Step[] {
    const { intakes, extensions } = this.#core;
    return [
      () => this.#inTurn('beforeConstruction'),
      () => this.#construct(),
      () => this.#hooks.runStartHooks(),
      () => this.#inTurn('afterStartHooks'),
      () => intakes.open('listeners'),
      () => Promise.all([...extensions.with('open').map((extension) => extension.open()), intakes.open('drain')]),
      () => this.#hooks.runReadyHooks(),
    ];
  }

  init(): Promise<void> {
    this.#initialising ??= this.#take([() => this.#construct()], noop);
    return this.#initialising;
  }

  run(spent: number): Promise<void> {
    if (this.#starting) return this.#starting.promise;
    const { status } = this.#core;
    // This is set first, because a listener for the state event may call start() again.
    this.#starting = deferred();
    this.#spent = spent;
    status.startBegan ??= performance.now();
    status.move('start');
    this.#starting.resolve(this.#take(this.#steps(), () => status.move('ready')));
    return this.#starting.promise;
  }

  async withoutTimeout(step: Promise<unknown>): Promise<void> {
    const { status } = this.#core;
    this.#cancelTimeout();
    await settlesBefore(step, status.draining);
    if (!status.goingDown) this.#setTimeout();
  }

  expire(limit: number): void {
    const { runner, intakes } = this.#core;
    const { retrying } = this.#hooks;
    const hooks = runner.innermost.map(({ hook }) => hook).concat([...retrying.keys()]);
    const openings = intakes.all.flatMap(({ driver }) => driver.stepName ?? []);
    const names = listOf(new Set([...hooks.map(({ name }) => name), ...openings]));
    const culprit = names || runner.loopTurns.blockedBy || this.#awaitedExtension || 'the next step';
    const [lastRetryError] = retrying.values();
    const message =
      `The start did not finish within ${formatMs(limit)}. It was waiting for ${culprit}. ` +
      'Fix what hangs, or raise startTimeout.';
    this.#fail(new TidewellError('TIDEWELL_TIMEOUT', message, causedBy(lastRetryError)));
  }

  async #take(steps: readonly Step[], done: () => void): Promise<void> {
    const { status, engine } = this.#core;
    if (this.#underWay === 0) this.#setTimeout();
    this.#underWay++;
    for (const step of steps) {
      if (status.goingDown) break;
      await settlesBefore(this.#takeStep(step), status.draining);
    }
    this.#underWay--;
    if (this.#underWay === 0) this.#cancelTimeout();
    if (status.goingDown) throw await engine.startError();
    done();
  }

  async #takeStep(step: Step): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.#fail(error);
    }
  }

  async #inTurn(step: 'beforeConstruction' | 'afterStartHooks'): Promise<void> {
    const { status, extensions } = this.#core;
    for (const extension of extensions.with(step)) {
      if (status.goingDown) return;
      this.#awaitedExtension = extension.name;
      await extension[step]();
      this.#awaitedExtension = undefined;
    }
  }

  #construct(): Promise<void> {
    // A constructor may call back into the app, so the promise has to exist before the first one runs.
    this.#constructing ??= Promise.resolve().then(() => this.#hooks.construct());
    return this.#constructing;
  }

  #fail(error: unknown): void {
    const { status, engine } = this.#core;
    if (!status.goingDown) engine.fail(error, 'The start', 'start failed');
  }

  #setTimeout(): void {
    const { startTimeout, startTimeoutKeepsProcess, longestStart } = this.#core.settings;
    const setTimer = startTimeoutKeepsProcess ? after : unrefTimer;
    const expireAfter = (ms: number, limit: number): void => {
      this.#cancelTimeout = setTimer(ms, () => {
        const grownLimit = longestStart();
        if (grownLimit > limit) expireAfter(grownLimit - limit, grownLimit);
        else this.expire(limit);
      });
    };
    expireAfter(startTimeout - this.#spent, startTimeout);
  }
}
