import { backoff, LONGEST_BACKOFF } from '../common/async/backoff.js';
import type { Pending } from '../common/async/steps.js';
import { abortReason } from '../common/errors.js';
import type { ProbeKind } from '../common/events.js';
import type { Hook } from '../common/hooks.js';
import { loadTerminusError } from '../common/packages.js';
import { masked } from '../common/secrets.js';
import type { AbandonedCalls, Call, CallNeeds, Component, Events } from '../lifecycle/index.js';
import { ProbeCall } from './probe-call.js';
import type { Finding } from './report.js';
import { verdictOf, type Disclosure } from './verdict.js';

const DEFAULT_TIMEOUT: number = 800;

export interface ProbeNeeds extends CallNeeds {
  readonly abandoned: AbandonedCalls;
  readonly events: Events;
  readonly exposesErrors: () => boolean;
}

/** One readiness or liveness probe. Concurrent checks share a single run. */
export class Probe {
  readonly hook: Hook;
  readonly component: Component | undefined;
  /**
   * The latest result. It stays the same object while the probe is up with no details, so that `Replies` can reuse its
   * reply.
   */
  last: Finding | undefined;
  readonly #needs: ProbeNeeds;
  readonly #disclosure: Disclosure;
  #call: Call | undefined;
  #run: Promise<void> | undefined;
  #endedAt: number = 0;
  #timedOut: boolean = false;

  constructor(needs: ProbeNeeds, hook: Hook, component: Component | undefined) {
    this.#needs = needs;
    this.hook = hook;
    this.component = component;
    // Load terminus now. By the time the probe fails, a deploy may have removed its files, or the process may be out of
    // file descriptors.
    this.#disclosure = { exposeErrors: needs.exposesErrors(), TerminusError: loadTerminusError() };
  }

  /**
   * Runs the probe and updates `last`, unless the result is still cached or the probe is backing off after timeouts.
   */
  check(cacheFor: number = this.hook.settings.cacheFor ?? 0): Pending {
    if (this.#run) return this.#run;
    const { timeout = DEFAULT_TIMEOUT } = this.hook.settings;
    const rest = Math.max(cacheFor, this.#spacing(timeout));
    if (this.last && rest > 0 && performance.now() - this.#endedAt < rest) return undefined;

    const call = new ProbeCall(this.#needs, this.hook, this.component);
    this.#call = call;
    this.#run = Promise.resolve(call.run(timeout)).then(() => this.#conclude(call));
    return this.#run;
  }

  /**
   * Like {@link check}, for use just after work has failed. A run that began earlier may have missed the outage, so if
   * it passes, the probe runs again.
   */
  async checkAnew(): Promise<void> {
    await this.#run;
    if (this.last?.entry.status !== 'down') await this.check(0);
  }

  /** Abandons the current run, because the drain has begun. */
  cancel(): void {
    this.#call?.abandon('skipped', abortReason('The app is stopping'));
  }

  /**
   * Returns the backoff before the next run. Each timed-out run may still occupy a connection, so the backoff doubles
   * with their number until a run ends in time.
   */
  #spacing(timeout: number): number {
    const abandoned = this.#timedOut ? this.#needs.abandoned.count(this.hook) : 0;
    return abandoned === 0 ? 0 : backoff(timeout, abandoned, LONGEST_BACKOFF);
  }

  #conclude({ ending, began }: Call): void {
    const { events } = this.#needs;
    const { name, settings } = this.hook;
    this.#call = undefined;
    this.#run = undefined;
    this.#timedOut = ending.outcome === 'timeout';
    if (settings.cacheFor || this.#timedOut) this.#endedAt = performance.now();

    if (ending.outcome === 'skipped') return;
    const { entry, error } = verdictOf(ending, this.#disclosure);
    const changed = entry.status !== (this.last?.entry.status ?? 'up');
    if (entry !== this.last?.entry) this.last = { name: masked(name), entry, critical: settings.critical ?? true };
    const kind = this.hook.kind as ProbeKind;
    if (events.heard)
      events.emit({
        type: 'probe',
        name,
        kind,
        up: entry.status === 'up',
        changed,
        durationMs: performance.now() - began,
        error,
      });
  }
}
