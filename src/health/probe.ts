import { noop } from '../common/async.js';
import { abortReason } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import { Call, type Ending } from '../lifecycle/call.js';
import type { Component } from '../lifecycle/component.js';
import { Context } from '../lifecycle/context.js';
import type { Runner } from '../lifecycle/runner.js';
import type { Finding } from './report.js';
import { verdictOf } from './verdict.js';

const DEFAULT_TIMEOUT: number = 800;
const LONGEST_SPACING: number = 30_000;

/** One probe. Callers share the run under way. */
export class Probe {
  readonly hook: Hook;
  readonly component: Component | undefined;
  last: Finding | undefined;
  readonly #runner: Runner;
  readonly #exposeErrors: boolean;
  #call: Call | undefined;
  #run: Promise<Finding> | undefined;
  #endedAt: number = 0;
  #timedOut: boolean = false;
  /** Runs that timed out and have not settled. */
  #abandoned: number = 0;

  constructor(hook: Hook, component: Component | undefined, runner: Runner, exposeErrors: boolean) {
    this.hook = hook;
    this.component = component;
    this.#runner = runner;
    this.#exposeErrors = exposeErrors;
  }

  check(): Promise<Finding> {
    if (this.#run) return this.#run;
    const { name, settings } = this.hook;
    const { timeout = DEFAULT_TIMEOUT, cacheFor = 0 } = settings;
    // Each abandoned run may hold a connection, so the wait doubles with their number, until a run ends in time.
    const stuck = this.#abandoned > 0 && this.#timedOut;
    const rest = Math.max(cacheFor, stuck ? Math.min(timeout * 2 ** this.#abandoned, LONGEST_SPACING) : 0);
    if (this.last && rest > 0 && performance.now() - this.#endedAt < rest) return Promise.resolve(this.last);

    const call = (this.#call = new Call(name));
    const context = new Context(this.#runner, this.component, call);
    const ending = call.run(() => this.hook.run(this.component?.instance, context), timeout);
    return (this.#run = ending.then((result) => this.#conclude(call, result)));
  }

  /** Gives up the run under way, because the drain has begun. */
  cancel(): void {
    this.#call?.abandon('skipped', abortReason('The app is stopping'));
  }

  #conclude(call: Call, ending: Ending): Finding {
    const { name, kind, settings } = this.hook;
    this.#run = this.#call = undefined;
    this.#timedOut = ending.outcome === 'timeout';
    if (settings.cacheFor || this.#timedOut) this.#endedAt = performance.now();
    if (!call.settled) {
      this.#abandoned++;
      call.whenSettled().then(() => this.#abandoned--, noop);
    }
    const { entry, error } = verdictOf(ending, this.#exposeErrors);
    const changed = entry.status !== (this.last?.entry.status ?? 'up');
    const finding = { name, entry, critical: settings.critical ?? true };
    if (ending.outcome === 'skipped') return finding;
    this.last = finding;
    const { events } = this.#runner.status;
    if (events.heard) {
      events.emit({
        type: 'probe',
        name,
        kind: kind as 'readiness' | 'liveness',
        up: entry.status === 'up',
        changed,
        error,
      });
    }
    return finding;
  }
}
