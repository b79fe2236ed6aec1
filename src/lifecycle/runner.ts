import { after, noop, sharedController } from '../common/async.js';
import { isAbort } from '../common/errors.js';
import type { Hook, HookContext } from '../common/hooks.js';
import { callable } from '../common/options.js';
import { Call, isTimeout, type Ending } from './call.js';
import type { Component, Direction } from './component.js';
import type { HookResult, Phase } from './events.js';
import { Ledger } from './ledger.js';
import { reachable, schedule } from './schedule.js';
import type { Settings } from './settings.js';
import type { Status } from './status.js';

const OK: Ending = { outcome: 'ok' };
const SKIPPED: Ending = { outcome: 'skipped' };

/** A hook's call that has not settled, whether or not anything still waits for it. */
export interface Running {
  readonly call: Call;
  readonly hook: Hook;
  readonly component: Component | undefined;
}

/** Names what is held up by a hook. It is asked only when the hook turns out slow. */
export type Waiting = () => string[];

/** Runs hooks of every kind: with their context, deadline, events and entry in the ledger. */
export class Runner {
  readonly components: readonly Component[];
  readonly settings: Settings;
  readonly status: Status;
  readonly ledger: Ledger;
  readonly running: Set<Running> = new Set();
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
    this.components.forEach((component) => component.hooks.forEach(count));
    this.ledger.expect(kind, total);
    return total;
  }

  /** Runs one hook and records how it ended. `attempt` stands in for the single call, to retry it. */
  async run(
    component: Component | undefined,
    hook: Hook,
    limit: number,
    waiting: Waiting,
    attempt?: () => Ending | Promise<Ending>,
  ): Promise<HookResult> {
    const { events } = this.status;
    const { name } = hook;
    const phase = hook.kind as Phase;
    const began = performance.now();
    if (events.heard) events.emit({ type: 'hook:begin', name, phase, provider: component?.name });
    let ending = attempt ? attempt() : this.call(component, hook, limit);
    if (ending instanceof Promise) {
      const warn = (): void =>
        events.emit({ type: 'hook:slow', name, phase, elapsedMs: performance.now() - began, waiting: waiting() });
      const cancel = after(this.settings.slowHookAfter, warn, false);
      ending = await ending;
      cancel();
    }
    return this.ledger.record(component, hook, began, ending);
  }

  /** Calls a hook once, without recording it. */
  call(
    component: Component | undefined,
    hook: Hook,
    limit: number,
    call: Call = new Call(hook.name),
  ): Ending | Promise<Ending> {
    const entry: Running = { call, hook, component };
    this.running.add(entry);
    const judge = (ending: Ending): Ending => {
      if (call.settled) this.running.delete(entry);
      else void call.whenSettled().then(() => this.running.delete(entry));
      return ending.outcome === 'failed' ? this.#excuse(hook, call, ending) : ending;
    };
    const ending = call.run(() => hook.run(component?.instance, this.context(component, hook.name, call)), limit);
    return ending instanceof Promise ? ending.then(judge) : judge(ending);
  }

  skip(component: Component | undefined, hook: Hook): HookResult {
    return this.ledger.record(component, hook, performance.now(), SKIPPED);
  }

  context(component: Component | undefined, name: string, source: { readonly signal: AbortSignal }): HookContext {
    const { status } = this;
    return {
      get signal(): AbortSignal {
        return source.signal;
      },
      get reason(): string | undefined {
        return status.reason;
      },
      defer: (cleanUp) => {
        callable(cleanUp, `What ${name} gave to defer()`);
        const run: Hook['run'] = (_, context) => cleanUp(context);
        this.onDefer(component, { kind: 'shutdown', name: `${name} (deferred)`, settings: {}, run });
      },
    };
  }

  /** A rejection is no failure if the hook gave way when it was called off, or if the user expects it on the way down. */
  #excuse(hook: Hook, call: Call, ending: Ending): Ending {
    if (ending !== call.settled) return ending;
    // A worker keeps its own time, as it has that to do at run time too.
    if (hook.kind === 'halt' && isTimeout(ending.error)) return { ...ending, outcome: 'timeout' };
    try {
      if (isAbort(ending.error, call.signal)) return SKIPPED;
      return isCalledOffByStop(hook) || !this.settings.ignoreError?.(ending.error) ? ending : OK;
    } catch {
      return ending;
    }
  }
}

/** Whether a hook belongs to the start or to an operation, and so gives way to a stop. */
export function isCalledOffByStop({ kind }: Hook): boolean {
  return kind !== 'drain' && kind !== 'halt' && kind !== 'shutdown' && kind !== 'terminate';
}

export function behind(component: Component, direction: Direction): Waiting {
  return () => [...reachable(direction(component), direction)].map(({ name }) => name);
}
