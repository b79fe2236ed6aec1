import { MOST_WAITING } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { addTo } from '../../common/maps.js';
import { listOf } from '../../common/text.js';
import type { Component } from '../graph/component.js';
import type { ExtraStep } from '../graph/extra-steps.js';
import { reachable } from '../graph/schedule.js';
import type { OrderOf } from '../graph/shutdown-order.js';
import type { Waiting } from '../hooks/hook-call.js';
import { NOBODY } from '../hooks/runner.js';
import type { TimeBudget } from '../state/budget.js';
import type { Status } from '../state/status.js';

/** A checked `series` or `parallel` of shutdown tasks. */
export interface TaskGroup extends Pick<Hook, 'name' | 'settings'> {
  readonly mode: 'series' | 'parallel';
  readonly tasks: readonly CheckedTask[];
}

/** A part of the stop that belongs to no provider. */
export type CheckedTask = Hook | TaskGroup;

export function hooksIn(task: CheckedTask): Hook[] {
  return 'tasks' in task ? task.tasks.flatMap(hooksIn) : [task];
}

/** The most steps that are searched for the providers and tasks that wait for a slow hook. */
const MOST_SEARCHED: number = 5 * MOST_WAITING;

/** A provider's turn at one order, a shutdown task, or (with neither) the gate that opens an order. */
export interface Step {
  readonly index: number;
  next: Step[];
  order: number;
  readonly component: Component | undefined;
  readonly task: CheckedTask | undefined;
  /** Whether this is an extension's step, with its own place in the graph. Other tasks run before the providers of their order. */
  isExtra: boolean;
  /** Whether the step has anything to run. */
  readonly busy: boolean;
  /** Whether this is the provider's last turn. */
  last: boolean;
  /** Whether any busy step waits for this step, directly or indirectly. */
  hasSuccessor: boolean;
}

/** The argument that a provider's stop or a task receives when its step begins. */
export interface Turn extends TimeBudget {
  /** A provider runs its hooks up to this order, which is Infinity on its last turn. */
  readonly upTo: number;
  readonly waiting: Waiting;
  /** Whether the turn runs outside the plan. Such a turn is tracked work itself, so it must not wait for the app's work. */
  readonly isLate: boolean;
}

/** The turn of a step in the plan. */
export class PlannedTurn implements Turn {
  // A forced exit may bring the deadline forward at any time. A getter in an object literal would be slow, and one on the
  // class would not survive `{ ...turn }`.
  static readonly #deadline: PropertyDescriptor = {
    enumerable: true,
    get(this: PlannedTurn): number {
      return Math.min(this.#status.deadline, this.#status.forcedDeadline);
    },
  };

  declare readonly deadline: number;
  readonly upTo: number;
  readonly hasSuccessor: boolean;
  readonly waiting: Waiting;
  readonly isLate: boolean = false;
  readonly #status: Status;

  constructor(step: Step, othersWaitForSlot: boolean, status: Status) {
    this.upTo = step.last ? Infinity : step.order;
    this.hasSuccessor = step.hasSuccessor || othersWaitForSlot;
    this.waiting = () => namesBehind(step);
    this.#status = status;
    Object.defineProperty(this, 'deadline', PlannedTurn.#deadline);
  }
}

/** The turn of a provider or task that stops outside the plan, as when its place in the plan has passed. */
export const LATE_TURN: Turn = {
  upTo: Infinity,
  deadline: Infinity,
  hasSuccessor: false,
  waiting: NOBODY,
  isLate: true,
};

/** The tasks and steps that the stop runs besides the providers' own hooks. */
export interface Extras {
  readonly tasks: Iterable<CheckedTask>;
  readonly extraSteps: readonly ExtraStep[];
}

/** Builds the graph that the scheduler runs at a stop, from the providers' dependencies, the `order` of their hooks, and the extra tasks and steps. */
export function planStop(components: readonly Component[], { tasks, extraSteps }: Extras, orderOf: OrderOf): Step[] {
  const steps: Step[] = [];
  // A provider's first turn has the provider's own index, which is how its dependents find it.
  for (const component of components) addStep(steps, 0, component, undefined);
  const firstTurnOf = ({ index }: Component): Step => steps[index] as Step;
  const lastTurns = components.map((component) => {
    const first = firstTurnOf(component);
    const last = spreadOverOrders(steps, first, ordersOf(component, orderOf));
    last.last = true;
    last.next = component.dependencies.map(firstTurnOf);
    return last;
  });
  let previous: Step[] = [];
  for (const { hooks, after, before, order } of extraSteps) {
    const name = listOf(hooks.map((hook) => hook.name));
    const step = addStep(steps, order, undefined, { name, settings: {}, mode: 'parallel', tasks: hooks });
    for (const earlier of [...previous, ...after.map(({ index }) => lastTurns[index] as Step)]) earlier.next.push(step);
    step.next = before.map(firstTurnOf);
    step.isExtra = true;
    previous = [step];
  }
  for (const task of [...tasks].reverse()) addStep(steps, task.settings.order ?? 0, undefined, task);

  addGates(steps);
  markSuccessors(steps);
  return steps;
}

/** Names the nearest providers and tasks that wait for a step. */
function namesBehind(step: Step): string[] {
  const names = new Set<string>();
  for (const { busy, component, task } of reachable(step.next, ({ next }) => next, MOST_SEARCHED)) {
    const owner = component ?? task;
    if (busy && owner) names.add(owner.name);
  }
  return [...names].slice(0, MOST_WAITING);
}

function isOfStop({ kind }: Hook): boolean {
  return kind === 'shutdown' || kind === 'halt' || kind === 'terminate';
}

function isBusy({ busy }: Step): boolean {
  return busy;
}

function comesFirst({ task, isExtra }: Step): boolean {
  return task !== undefined && !isExtra;
}

function addStep(steps: Step[], order: number, component: Component | undefined, task: CheckedTask | undefined): Step {
  const busy = component ? component.hooks.some(isOfStop) || component.cleanUps.length > 0 : !!task;
  const step: Step = {
    index: steps.length,
    next: [],
    order,
    component,
    task,
    isExtra: false,
    busy,
    last: false,
    hasSuccessor: false,
  };
  steps.push(step);
  return step;
}

/** The distinct orders of a provider's shutdown hooks, lowest first. If it has no such hook, the order of the provider itself. */
function ordersOf(component: Component, orderOf: OrderOf): number[] {
  const hooks = component.hooksOf('shutdown');
  if (hooks.length <= 1) return [orderOf(component, hooks[0])];
  return [...new Set(hooks.map((hook) => orderOf(component, hook)))].sort((a, b) => a - b);
}

/** Gives a provider one turn for each of its orders, and returns the last. */
function spreadOverOrders(steps: Step[], first: Step, [lowest = 0, ...higher]: readonly number[]): Step {
  first.order = lowest;
  let last = first;
  for (const order of higher) {
    const later = addStep(steps, order, first.component, undefined);
    last.next.push(later);
    last = later;
  }
  return last;
}

/** Sets `hasSuccessor`. Most steps have a busy step right after them. For the rest, the flag propagates back through idle steps. */
function markSuccessors(steps: readonly Step[]): void {
  const inFront = new Map<Step, Step[]>();
  steps.forEach((step) => {
    step.hasSuccessor = step.next.some(isBusy);
    if (!step.hasSuccessor) for (const idle of step.next) addTo(inFront, idle, step);
  });
  const known = [...inFront.keys()].filter(({ hasSuccessor }) => hasSuccessor);
  for (const step of reachable(known, (idle) => inFront.get(idle) ?? [])) step.hasSuccessor = true;
}

/** Makes each order wait for the previous order, and for its own shutdown tasks. Gate steps keep the number of edges linear. */
function addGates(steps: Step[]): void {
  if (steps.every((step) => step.order === 0 && !step.task)) return;
  const byOrder = new Map<number, Step[]>();
  for (const step of steps.filter(isBusy)) addTo(byOrder, step.order, step);

  let before: Step[] = [];
  for (const [order, members] of [...byOrder].sort(([a], [b]) => a - b)) {
    let head = addStep(steps, order, undefined, undefined);
    for (const step of before) step.next.push(head);
    for (const step of members.filter(comesFirst)) {
      head.next.push(step);
      head = step;
    }
    for (const step of members.filter((member) => !comesFirst(member))) head.next.push(step);
    before = members;
  }
}
