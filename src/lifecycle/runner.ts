import { noop, sharedController } from '../common/async.js';
import type { Hook } from '../common/hooks.js';
import type { Ending } from './call.js';
import type { Component, Direction } from './component.js';
import type { HookResult, Phase } from './events.js';
import { HookCall, type Waiting } from './hook-call.js';
import { Ledger } from './ledger.js';
import { reachable, schedule } from './schedule.js';
import { share, type Settings } from './settings.js';
import type { Status } from './status.js';

export const NOBODY: Waiting = () => [];

/** Runs hooks of every kind: along the graph, with their events and their entry in the ledger. */
export class Runner {
  readonly components: readonly Component[];
  readonly settings: Settings;
  readonly status: Status;
  readonly ledger: Ledger;
  readonly running: Set<HookCall> = new Set();
  /** Aborts on `terminate()`. */
  readonly termination: AbortController = sharedController();
  /** Is given each clean-up that is deferred. */
  onDefer: (component: Component | undefined, cleanUp: Hook) => void = noop;

  constructor(components: readonly Component[], settings: Settings, status: Status) {
    this.components = components;
    this.settings = settings;
    this.status = status;
    this.ledger = new Ledger(status);
  }

  /** Gives `visit` each provider that has hooks of this kind, along the graph. */
  async along(
    kind: Phase,
    direction: Direction,
    visit: (component: Component, hooks: Hook[], waiting: Waiting) => Promise<unknown> | undefined,
  ): Promise<void> {
    if (this.expect(kind) === 0) return;
    await this.walk(direction, (component) =>
      component.has(kind) ? visit(component, component.hooksOf(kind), behind(component, direction)) : undefined,
    );
  }

  walk(direction: Direction, visit: (component: Component) => Promise<unknown> | undefined): Promise<void> {
    return schedule(this.components, direction, visit, this.settings.concurrency);
  }

  expect(kind: Phase): number {
    let total = 0;
    const count = (hook: Hook): void => void (hook.kind === kind && total++);
    this.components.forEach(({ hooks }) => hooks.forEach(count));
    this.ledger.expect(kind, total);
    return total;
  }

  /** Runs one hook and records how it ended. `attempt` stands in for the single call. */
  run(
    component: Component | undefined,
    hook: Hook,
    limit: number,
    waiting: Waiting = NOBODY,
    attempt?: () => Promise<Ending>,
  ): Promise<HookResult> {
    const { events } = this.status;
    const began = performance.now();
    if (events.heard)
      events.emit({ type: 'hook:begin', name: hook.name, phase: hook.kind as Phase, provider: component?.name });
    const ended = attempt ? attempt() : new HookCall(this, component, hook, waiting).begin(limit);
    return ended.then((ending) => this.ledger.record(component, hook, began, ending));
  }

  skip(component: Component | undefined, hook: Hook): HookResult {
    return this.ledger.record(component, hook, performance.now(), { outcome: 'skipped' });
  }

  /** The time that a hook on the way down may take. */
  limit(hook: Hook, deadline: number, followed: boolean): number {
    return Math.min(hook.settings.timeout ?? this.settings.hookTimeout, share(deadline, followed));
  }

  get terminated(): boolean {
    return this.termination.signal.aborted;
  }
}

export function behind(component: Component, direction: Direction): Waiting {
  return () => [...reachable(direction(component), direction)].map(({ name }) => name);
}
