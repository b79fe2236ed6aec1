import { begin, type Pending, type Steps } from '../../common/async/steps.js';
import { TidewellError } from '../../common/errors.js';
import { isRepeatable, MOST_WAITING, type HookResult, type Phase } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { DOWN, UP, type Component, type Direction } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import { reachable, schedule, type Indexed } from '../graph/schedule.js';
import { timeLeft, type TimeBudget } from '../state/budget.js';
import type { Ending } from './call.js';
import { HookCall, type HookCallNeeds, type Surround, type Waiting } from './hook-call.js';
import { LoopTurns } from './loop-turns.js';
import type { StopReportBuilder } from './stop-report.js';

/** Once blocking hooks have taken the stop past its deadline, the remaining hooks share this many milliseconds. */
const OVERTIME: number = 250;

export const NOBODY: Waiting = () => [];
export const DEPENDENTS: Waiting = behind(UP);
export const DEPENDENCIES: Waiting = behind(DOWN);

interface Needs extends Omit<HookCallNeeds, 'running'> {
  readonly providers: Providers;
  readonly stopReport: StopReportBuilder;
  readonly startFailed: (name: string, error: unknown) => void;
}

/** Runs hooks of every kind: along the graph, with their events and their entry in the report. */
export class Runner {
  /** The calls that have neither settled nor been abandoned. */
  readonly running: Set<HookCall> = new Set();
  readonly loopTurns: LoopTurns = new LoopTurns();
  readonly #needs: Needs & HookCallNeeds;
  /** When the overtime ends. It is set by the first hook that is due after the stop's deadline. */
  #overtimeEnd: number | undefined;
  #overtimeError: TidewellError | undefined;

  constructor(needs: Needs) {
    this.#needs = { ...needs, running: this.running };
  }

  /** The running calls, without those that only wrap another hook. */
  get innermost(): HookCall[] {
    return [...this.running].filter((call) => !call.isWrapping);
  }

  /** Calls every later hook through `outer`, for example to give it a tracing context. */
  surround(outer: Surround): void {
    const inner = this.#needs.surround;
    this.#needs.surround = inner ? (hook, call) => outer(hook, () => inner(hook, call)) : outer;
  }

  /** Calls `visit` for each provider, once the providers before it in the graph are done. */
  walk(direction: Direction, visit: (component: Component) => Pending): Promise<void> {
    return this.schedule(this.#needs.providers.all, direction, visit);
  }

  /** The scheduler, with the app's concurrency, and with turns for the event loop. */
  schedule<T extends Indexed>(
    nodes: readonly T[],
    next: (node: T) => readonly T[],
    visit: (node: T) => Pending,
  ): Promise<void> {
    const { concurrency } = this.#needs.settings;
    return schedule(nodes, next, visit, { concurrency, pause: () => this.loopTurns.give() });
  }

  /** As {@link walk}, for the providers that have hooks of this kind. */
  async along(kind: Phase & Hook['kind'], direction: Direction, visit: (component: Component) => Steps): Promise<void> {
    if (this.expect(kind) === 0) return;
    await this.walk(direction, (component) => (component.has(kind) ? begin(visit(component)) : undefined));
  }

  /** Counts the providers' hooks of a kind, for the "3/7" in the log. */
  expect(kind: Phase & Hook['kind']): number {
    const { providers, stopReport } = this.#needs;
    const total = providers.hookCount(kind);
    stopReport.expect(kind, total);
    return total;
  }

  /** Calls one hook, and records how it ended. */
  *run(component: Component | undefined, hook: Hook, limit: number, waiting: Waiting = NOBODY): Steps<HookResult> {
    if (this.#isOutOfTime(hook)) return this.#skipForLackOfTime(component, hook);
    this.announce(component, hook);
    const call = this.prepare(component, hook, waiting);
    yield call.run(limit);
    const result = this.record(component, hook, call.began, call.ending);
    yield this.loopTurns.give(hook.name);
    return result;
  }

  /** Calls a hook of the start. A hook without a timeout is limited only by `startTimeout`. A failure rolls the start back. */
  *runInStart(component: Component | undefined, hook: Hook): Steps {
    const result = yield* this.run(component, hook, hook.settings.timeout ?? Infinity, DEPENDENTS);
    if ('error' in result) this.#needs.startFailed(result.name, result.error);
  }

  /** Calls a provider's hooks of the start one after another, until the app begins to stop. */
  *runEachInStart(component: Component, hooks: readonly Hook[]): Steps {
    for (const hook of hooks) {
      if (this.#needs.status.goingDown) return;
      yield* this.runInStart(component, hook);
    }
  }

  announce(component: Component | undefined, { name, kind }: Hook): void {
    const { events } = this.#needs;
    if (events.heardByUser) events.emit({ type: 'hook:begin', name, phase: kind as Phase, provider: component?.name });
  }

  prepare(component: Component | undefined, hook: Hook, waiting: Waiting): HookCall {
    return new HookCall(this.#needs, hook, component, waiting);
  }

  /** Records one run of a hook, which may have taken several attempts. */
  record(component: Component | undefined, hook: Hook, began: number, ending: Ending): HookResult {
    const { stopReport, providers } = this.#needs;
    const result = stopReport.record(component, hook, began, ending);
    if (component && 'error' in result && !isRepeatable(hook.kind)) providers.fail(component, result.error);
    return result;
  }

  skip(component: Component | undefined, hook: Hook): HookResult {
    return this.#needs.stopReport.record(component, hook, performance.now(), { outcome: 'skipped' });
  }

  /** The time that a hook of the stop may take. */
  limit(hook: Pick<Hook, 'settings' | 'isUntimed'>, budget: TimeBudget): number {
    if (hook.isUntimed) return Infinity;
    return Math.min(hook.settings.timeout ?? this.#needs.settings.hookTimeout, timeLeft(budget));
  }

  /** Timeouts keep async hooks within the deadline. Only hooks that block the event loop can take the stop past it. */
  #isOutOfTime({ kind }: Hook): boolean {
    const { status } = this.#needs;
    if (kind === 'halt' || status.ended || performance.now() <= status.deadline) return false;
    this.#overtimeEnd ??= performance.now() + OVERTIME;
    return performance.now() > this.#overtimeEnd;
  }

  #skipForLackOfTime(component: Component | undefined, hook: Hook): HookResult {
    const { providers, stopReport } = this.#needs;
    const message = `The stop ran out of time, as its hooks blocked the event loop, and skipped those from ${hook.name} on. Make them quicker, or raise shutdownTimeout.`;
    this.#overtimeError ??= new TidewellError('TIDEWELL_TIMEOUT', message);
    stopReport.addCut(this.#overtimeError, []);
    if (component) providers.fail(component, this.#overtimeError);
    return this.skip(component, hook);
  }
}

function behind(direction: Direction): Waiting {
  return (component) => {
    const nearest = reachable(component ? direction(component) : [], direction, MOST_WAITING);
    return [...nearest].map(({ name }) => name);
  };
}
