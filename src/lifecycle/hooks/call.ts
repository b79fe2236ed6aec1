import { deferred, isThenable, noop, type Deferred } from '../../common/async/promises.js';
import type { Pending } from '../../common/async/steps.js';
import { after } from '../../common/async/timers.js';
import { causedBy, TidewellError } from '../../common/errors.js';
import type { Outcome } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import type { Component } from '../graph/component.js';
import type { AbandonedCalls } from './abandoned.js';
import { Context, type ContextNeeds } from './context.js';

export interface Ending {
  readonly outcome: Outcome;
  readonly value?: unknown;
  readonly error?: unknown;
}

export interface CallNeeds extends ContextNeeds {
  readonly abandoned: Pick<AbandonedCalls, 'add' | 'settling'>;
}

const ONE_MICROTASK: Promise<void> = Promise.resolve();

/** One call of a user's function under a deadline. */
export class Call {
  readonly hook: Hook;
  readonly component: Component | undefined;
  /** On the clock of `performance.now()`. */
  readonly began: number = performance.now();
  /** How the function itself ended. That may be long after it was abandoned. */
  settled: Ending | undefined;
  /** Is called when the function itself ends. */
  onSettled: ((call: Call, ending: Ending) => void) | undefined;
  /** Whether the function is called although its last call was abandoned and is still running. */
  protected readonly mayOverlap: boolean = false;
  readonly #needs: CallNeeds;
  #ending: Ending | undefined;
  #controller: AbortController | undefined;
  #ended: Deferred<void> | undefined;
  #settling: Deferred<void> | undefined;
  #unlist: () => void = noop;
  #cancelTimers: () => void = noop;

  constructor(needs: CallNeeds, hook: Hook, component: Component | undefined) {
    this.#needs = needs;
    this.hook = hook;
    this.component = component;
  }

  /** Made on first use: most hooks never look at it, and it costs more than the rest of the call. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** How the call ended for its caller. Read it only after `run` has finished. */
  get ending(): Ending {
    return this.#ending as Ending;
  }

  /** Calls the function, and waits for it for at most `limit` ms. */
  run(limit: number, subject?: unknown): Pending {
    const { hook } = this;
    if (this.#needs.abandoned.settling(hook) && !this.mayOverlap)
      this.end({ outcome: 'failed', error: stillRunning(hook) });
    else this.#begin(subject);
    if (this.#ending) return undefined;
    this.#ended = deferred();
    // An async function that had nothing to wait for settles in this one step, and then needs no timer.
    void ONE_MICROTASK.then(() => this.resetTimers(limit));
    return this.#ended.promise;
  }

  /** Sets the call's timers again, as after a change of the settings. */
  resetTimers(limit: number): void {
    this.#cancelTimers();
    if (!this.#ending) this.#cancelTimers = this.setTimers(limit);
  }

  /** Asks the function to end, and goes on waiting for it. */
  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** Asks the function to end, and stops waiting for it. */
  abandon(outcome: Outcome, error: unknown): void {
    if (this.#ending) return;
    this.#unlist = this.#needs.abandoned.add(this.hook, this.drainWaits());
    this.end({ outcome, error });
    this.abort(error);
  }

  async whenSettled(): Promise<void> {
    if (this.settled) return;
    this.#settling ??= deferred();
    await this.#settling.promise;
  }

  protected invoke(subject: unknown): unknown {
    return this.hook.run(this.component?.instance, new Context(this.#needs, this), subject);
  }

  /** Whether the drain waits for this call once it is abandoned. `undefined` leaves that to `AbandonedCalls`. */
  protected drainWaits(): boolean | undefined {
    return undefined;
  }

  /** Returns a function that cancels the timers. */
  protected setTimers(limit: number): () => void {
    const expire = (): void => this.abandon('timeout', timeoutError(this.hook.name, limit));
    return limit < 1 ? afterThisTurn(expire) : after(limit - Math.floor(performance.now() - this.began), expire);
  }

  protected end(ending: Ending): void {
    this.#ending ??= ending;
    this.#cancelTimers();
    this.#ended?.resolve();
  }

  protected settle(ending: Ending): void {
    this.settled = ending;
    this.#unlist();
    this.end(ending);
    this.#settling?.resolve();
    this.onSettled?.(this, ending);
  }

  #begin(subject: unknown): void {
    try {
      const result = this.invoke(subject);
      if (isThenable(result)) this.#follow(result);
      else this.settle({ outcome: 'ok', value: result });
    } catch (error) {
      this.settle({ outcome: 'failed', error });
    }
  }

  #follow(result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value) => this.settle({ outcome: 'ok', value }),
      (error: unknown) => this.settle({ outcome: 'failed', error }),
    );
  }
}

/** Used in place of a timer, which takes at least 1 ms. Over a long chain of hooks, that would add up past the deadline. */
function afterThisTurn(fire: () => void): () => void {
  const immediate = setImmediate(fire);
  return () => clearImmediate(immediate);
}

export function timeoutError(
  name: string,
  limit: number,
  details: { cause?: unknown; advice?: string } = {},
): TidewellError {
  const { cause, advice = 'Make it end when its signal aborts, or give it more time.' } = details;
  return new TidewellError(
    'TIDEWELL_TIMEOUT',
    `${name} did not finish within ${formatMs(limit)}. ${advice}`,
    causedBy(cause),
  );
}

function stillRunning({ name }: Hook): TidewellError {
  return new TidewellError(
    'TIDEWELL_TIMEOUT',
    `${name} was not called, because its last call ran out of time and is still running. Make it end when its signal aborts.`,
  );
}
