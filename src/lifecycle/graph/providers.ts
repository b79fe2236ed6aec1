import { Watchers } from '../../common/async/watchers.js';
import { causedBy, TidewellError } from '../../common/errors.js';
import { isWayDown, type ProviderState } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import type { Transitions } from '../../common/transitions.js';
import type { Events } from '../state/events.js';
import type { Status } from '../state/status.js';
import type { Component } from './component.js';

type ProviderEvent = 'construct' | 'start' | 'succeed' | 'fail' | 'stop' | 'end' | 'endFailed';

/** A provider that failed by running out of time may yet succeed, and is then stopped like any other. */
export const PROVIDER_TRANSITIONS: Transitions<ProviderState, ProviderEvent> = {
  idle: { construct: 'constructed', fail: 'failed' },
  constructed: { start: 'starting', succeed: 'started', stop: 'stopping', end: 'stopped', endFailed: 'failed' },
  starting: { succeed: 'started', fail: 'failed', end: 'stopped', endFailed: 'failed' },
  started: { stop: 'stopping', end: 'stopped', endFailed: 'failed' },
  stopping: { end: 'stopped', endFailed: 'failed' },
  stopped: { endFailed: 'failed' },
  failed: { construct: 'constructed', succeed: 'started' },
};

/** How far along each state is. */
const RANK: Readonly<Record<ProviderState, number>> = {
  idle: 0,
  constructed: 1,
  starting: 2,
  started: 3,
  stopping: 4,
  stopped: 5,
  failed: 5,
};

/** The app's providers, and their states. */
export class Providers {
  readonly all: readonly Component[];
  /** The longest finite `timeout` that a user has set on a hook of the stop. The default `shutdownTimeout` grows to fit it. */
  longestStopHook: number = 0;
  readonly #status: Status;
  readonly #events: Events;
  readonly #watchers: Map<Component, Watchers> = new Map();
  readonly #hookCounts: Map<Hook['kind'], number> = new Map();

  constructor(components: readonly Component[], status: Status, events: Events) {
    this.all = components;
    this.#status = status;
    this.#events = events;
  }

  /** Counts the hooks of a provider that has been constructed. */
  countHooks({ hooks }: Component): void {
    for (const { kind, settings, hasDefaultTimeout } of hooks) {
      const { timeout = Infinity } = settings;
      this.#hookCounts.set(kind, this.hookCount(kind) + 1);
      if (timeout < Infinity && isWayDown(kind) && !hasDefaultTimeout)
        this.longestStopHook = Math.max(this.longestStopHook, timeout);
    }
  }

  hookCount(kind: Hook['kind']): number {
    return this.#hookCounts.get(kind) ?? 0;
  }

  move(component: Component, event: ProviderEvent): void {
    const state = PROVIDER_TRANSITIONS[component.state][event];
    if (!state) return;
    component.state = state;
    const failure = state === 'failed' ? component.failure : undefined;
    if (this.#events.heardByUser) this.#events.emit({ type: 'provider', name: component.name, state, ...failure });
    this.#watchers.get(component)?.notify();
  }

  /** Records a failure. A provider that has started shows as failed only once it has been stopped. */
  fail(component: Component, error: unknown): void {
    component.failure ??= { error };
    this.move(component, 'fail');
  }

  /** Resolves when the provider is in the state `wanted`, and rejects once it can no longer reach that state. */
  async waitFor(component: Component, wanted: ProviderState): Promise<void> {
    const watchers = this.#watchers.get(component) ?? new Watchers();
    this.#watchers.set(component, watchers);
    await watchers.until(() => {
      if (component.state === wanted) return wanted;
      if (this.#canCome(component, wanted)) return undefined;
      throw this.#cannotCome(component, wanted);
    });
  }

  /** Rejects the waits that can no longer be met, after the app's state has changed. */
  reviewWaits(): void {
    for (const watchers of this.#watchers.values()) watchers.notify();
  }

  #canCome({ state }: Component, wanted: ProviderState): boolean {
    if (RANK[state] >= RANK[wanted] || this.#status.ended) return false;
    // Once the app is going down, only a start that is under way can still succeed.
    return !this.#status.goingDown || RANK[wanted] > RANK.started || state === 'starting';
  }

  #cannotCome({ name, state, failure }: Component, wanted: ProviderState): TidewellError {
    return new TidewellError(
      'TIDEWELL_WRONG_STATE',
      `${name} will not be ${wanted}, because it is ${state} and the app is ${this.#status.state}. States only move forward.`,
      failure ? causedBy(failure.error) : this.#status.cause,
    );
  }
}
