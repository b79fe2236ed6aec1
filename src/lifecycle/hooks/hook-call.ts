import { whileSlow } from '../../common/async/timers.js';
import { hasCode, isAbort } from '../../common/errors.js';
import { isWayDown, type Phase } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Basics } from '../state/basics.js';
import { isIgnored } from '../state/settings.js';
import type { Origins } from '../work/origins.js';
import { Origin } from '../work/work.js';
import { Call, type CallNeeds, type Ending } from './call.js';

/** Returns the names of the providers and tasks that wait for a hook of this provider. It is called only when the hook is slow. */
export type Waiting = (component: Component | undefined) => string[];

/** Runs around the call of a hook, and returns the call's result. */
export type Surround = (hook: Hook, call: () => unknown) => unknown;

export interface HookCallNeeds extends Basics, Omit<CallNeeds, 'status'> {
  readonly origins: Origins;
  /** The calls that have neither settled nor been abandoned. */
  readonly running: Set<HookCall>;
  surround?: Surround;
}

/** A call of a hook. It is listed while it runs, warns when it is slow, and decides which rejections count as failures. */
export class HookCall extends Call {
  /** For a call after the drain, the root of the work that it begins. */
  origin: Origin | undefined;
  readonly #needs: HookCallNeeds;
  readonly #waiting: Waiting;

  constructor(needs: HookCallNeeds, hook: Hook, component: Component | undefined, waiting: Waiting) {
    super(needs, hook, component);
    this.#needs = needs;
    this.#waiting = waiting;
  }

  /** Whether a stop aborts this call. It aborts every hook that is not part of the stop. */
  get abortsOnStop(): boolean {
    return !isWayDown(this.hook.kind);
  }

  /** Whether this call only waits for another hook, which runs inside it. */
  get isWrapping(): boolean {
    return this.hook.isWrapper === true && this.#needs.running.size > 1;
  }

  /** The names of the providers and tasks that wait for this call. */
  get waiting(): string[] {
    return this.#waiting(this.component);
  }

  protected override invoke(): unknown {
    const { status, origins, running, surround } = this.#needs;
    running.add(this);
    const invoke = (): unknown => super.invoke(undefined);
    if (status.drained) this.origin = new Origin(this.hook.name, { component: this.component });
    const asOrigin = this.origin ? (): unknown => origins.run(this.origin, invoke) : invoke;
    return surround ? surround(this.hook, asOrigin) : asOrigin();
  }

  protected override setTimers(limit: number): () => void {
    const { settings, events } = this.#needs;
    const { name, kind } = this.hook;
    const cancelWarning = whileSlow(settings.slowHookAfter, (elapsedMs) => {
      if (!this.isWrapping)
        events.emit({ type: 'hook:slow', name, phase: kind as Phase, elapsedMs, waiting: this.waiting });
    });
    const cancelLimit = super.setTimers(limit);
    return () => {
      cancelWarning();
      cancelLimit();
    };
  }

  protected override end(ending: Ending): void {
    this.#needs.running.delete(this);
    super.end(ending);
  }

  protected override settle(ending: Ending): void {
    super.settle(ending.outcome === 'failed' ? this.#judge(ending) : ending);
  }

  #judge(ending: Ending): Ending {
    const { error } = ending;
    if (this.hook.timesItself && hasCode(error, 'TIDEWELL_TIMEOUT')) return { outcome: 'timeout', error };
    try {
      if (this.#wasAborted(error)) return { outcome: 'skipped' };
      const isExpected = !this.abortsOnStop && isIgnored(this.#needs.settings, error);
      return isExpected ? { outcome: 'ok' } : ending;
    } catch {
      return ending;
    }
  }

  /** Whether `error` only means that the hook was aborted, or that a call was refused because the app is stopping. */
  #wasAborted(error: unknown): boolean {
    if (isAbort(error, this.signal)) return true;
    const { status } = this.#needs;
    if (!this.abortsOnStop || !status.goingDown) return false;
    return isAbort(error, status.draining) || hasCode(error, 'TIDEWELL_WRONG_STATE');
  }
}
