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

/** One probe. Callers share the run under way. */
export class Probe {
  readonly hook: Hook;
  readonly component: Component | undefined;
  /** It stays the same object for as long as the probe is up with no details. */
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
    // By the time the probe fails, a deploy may have removed the files, or the process may be unable to open one.
    this.#disclosure = { exposeErrors: needs.exposesErrors(), TerminusError: loadTerminusError() };
  }

  /** Brings `last` up to date. */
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

  /** As {@link check}, when something has just gone wrong. A run that began before that can only confirm an outage. */
  async checkAnew(): Promise<void> {
    await this.#run;
    if (this.last?.entry.status !== 'down') await this.check(0);
  }

  /** Gives up the run under way, because the drain has begun. */
  cancel(): void {
    this.#call?.abandon('skipped', abortReason('The app is stopping'));
  }

  /** Each abandoned run may hold a connection, so the wait doubles with their number, until a run ends in time. */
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
