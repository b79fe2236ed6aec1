import { whileSlow } from '../../common/async/timers.js';
import { hasCode, isAbort } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Core } from '../state/core.js';
import { isWayDown, type Phase } from '../state/events.js';
import { isIgnored } from '../state/settings.js';
import type { Origins } from '../work/origins.js';
import { Call, type CallNeeds, type Ending } from './call.js';

/** Names what is held up by a hook of this provider. It is asked only when the hook turns out slow. */
export type Waiting = (component: Component | undefined) => string[];

/** Makes a hook's call, and gives back what that returns. */
export type Surround = (hook: Hook, call: () => unknown) => unknown;

export interface HookCallNeeds extends Core, Omit<CallNeeds, 'status'> {
  readonly origins: Origins;
  /** The calls that something waits for. */
  readonly running: Set<HookCall>;
  surround?: Surround;
}

/** A call of a hook. It is listed while it runs, warns when it is slow, and knows which rejections are no failure. */
export class HookCall extends Call {
  readonly #needs: HookCallNeeds;
  readonly #waiting: Waiting;

  constructor(needs: HookCallNeeds, hook: Hook, component: Component | undefined, waiting: Waiting) {
    super(needs, hook, component);
    this.#needs = needs;
    this.#waiting = waiting;
  }

  /** Whether it belongs to the start or to an operation, and so is called off by a stop. */
  get givesWay(): boolean {
    return !isWayDown(this.hook.kind);
  }

  /** Whether it only waits for another hook, which runs inside it. */
  get isEnclosing(): boolean {
    return this.hook.encloses === true && this.#needs.running.size > 1;
  }

  /** The names of what it holds up. */
  get waiting(): string[] {
    return this.#waiting(this.component);
  }

  protected override invoke(): unknown {
    const { status, origins, running, surround } = this.#needs;
    running.add(this);
    const invoke = (): unknown => super.invoke(undefined);
    const asOrigin = status.drained ? (): unknown => origins.run(this, invoke) : invoke;
    return surround ? surround(this.hook, asOrigin) : asOrigin();
  }

  protected override setTimers(limit: number): () => void {
    const { settings, events } = this.#needs;
    const { name, kind } = this.hook;
    const cancelWarning = whileSlow(settings.slowHookAfter, (elapsedMs) => {
      if (!this.isEnclosing)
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
    // A worker keeps its own time, as it has that to do at run time too.
    const isOfWorker = this.hook.kind === 'launch' || this.hook.kind === 'halt';
    if (isOfWorker && hasCode(error, 'TIDEWELL_TIMEOUT')) return { outcome: 'timeout', error };
    try {
      if (this.#gaveWay(error)) return { outcome: 'skipped' };
      const isExpected = !this.givesWay && isIgnored(this.#needs.settings, error);
      return isExpected ? { outcome: 'ok' } : ending;
    } catch {
      return ending;
    }
  }

  /** Whether `error` only says that the hook was told to end, or was refused something because the app is stopping. */
  #gaveWay(error: unknown): boolean {
    if (isAbort(error, this.signal)) return true;
    const { status } = this.#needs;
    if (!this.givesWay || !status.goingDown) return false;
    return isAbort(error, status.draining) || hasCode(error, 'TIDEWELL_WRONG_STATE');
  }
}
