import { addTo } from '../../common/maps.js';
import type { Hook } from '../../common/hooks.js';
import type { Waiting } from '../calls/hook-call.js';
import type { Component } from '../graph/component.js';
import { reachable, sorted } from '../graph/schedule.js';
import { MOST_WAITING } from '../state/events.js';
import type { Budget } from '../state/settings.js';
import type { CheckedTask } from './shutdown-task.js';

/** How far the search goes for what waits behind a slow hook. */
const MOST_SEARCHED: number = 5 * MOST_WAITING;

/** The order that a provider's shutdown hook runs at, or without a hook the provider's own. */
export type OrderOf = (component: Component, hook?: Hook) => number;

/** A provider's turn at one order, a shutdown task, or (with neither) the gate that opens an order. */
export interface Step {
  readonly index: number;
  readonly next: Step[];
  readonly order: number;
  readonly component: Component | undefined;
  readonly task: CheckedTask | undefined;
  /** Whether it has anything to run. */
  readonly busy: boolean;
  /** Whether this is the provider's last turn. */
  last: boolean;
  /** Whether anything that has to run waits behind it. */
  followed: boolean;
}

/** What a provider or a task is given when its step has come. */
export interface Turn extends Budget {
  /** A provider runs its hooks up to this order. On its last turn that is Infinity. */
  readonly upTo: number;
  readonly waiting: Waiting;
  /** Whether it has missed its place in the plan. It then counts as tracked work, and must not wait for itself. */
  readonly isLate: boolean;
}

/** Turns providers, their orders and the shutdown tasks into one graph for the scheduler. */
export function planStop(components: readonly Component[], tasks: Iterable<CheckedTask>, orderOf: OrderOf): Step[] {
  const steps: Step[] = [];
  const laterOrders = new Map<Component, number[]>();
  // A provider's first turn has the provider's own index, which is how its dependents find it.
  for (const component of components) {
    const orders = ordersOf(component, orderOf);
    addStep(steps, { order: orders[0] ?? orderOf(component), busy: hasAnythingToStop(component), component });
    if (orders.length > 1) laterOrders.set(component, orders.slice(1));
  }
  for (const component of components) {
    let step = steps[component.index] as Step;
    for (const order of laterOrders.get(component) ?? []) {
      const later = addStep(steps, { order, busy: true, component });
      step.next.push(later);
      step = later;
    }
    step.last = true;
    for (const dependency of component.dependencies) step.next.push(steps[dependency.index] as Step);
  }
  for (const task of [...tasks].reverse()) addStep(steps, { order: task.settings.order ?? 0, busy: true, task });

  addGates(steps);
  for (const step of sorted(steps, ({ next }) => next).reverse()) {
    step.followed = step.next.some((next) => next.busy || next.followed);
  }
  return steps;
}

/** Names the nearest of what waits for a step. */
export function namesBehind(step: Step): string[] {
  const names = new Set<string>();
  for (const { busy, component, task } of reachable(step.next, ({ next }) => next, MOST_SEARCHED)) {
    const owner = component ?? task;
    if (busy && owner) names.add(owner.name);
  }
  return [...names].slice(0, MOST_WAITING);
}

function hasAnythingToStop(component: Component): boolean {
  return component.has('shutdown') || component.has('halt') || component.has('terminate') || !!component.cleanUps;
}

/** The distinct orders of a provider's shutdown hooks, lowest first. */
function ordersOf(component: Component, orderOf: OrderOf): number[] {
  const orders = component.hooksOf('shutdown').map((hook) => orderOf(component, hook));
  return orders.length > 1 ? [...new Set(orders)].sort((a, b) => a - b) : orders;
}

function addStep(steps: Step[], given: Pick<Step, 'order' | 'busy'> & Partial<Step>): Step {
  const { order, busy, component, task } = given;
  const step: Step = { index: steps.length, next: [], order, component, task, busy, last: false, followed: false };
  steps.push(step);
  return step;
}

/** Makes each order wait for the one before, and for its own shutdown tasks, with edges linear in the steps. */
function addGates(steps: Step[]): void {
  if (steps.every((step) => step.order === 0 && !step.task)) return;
  const byOrder = new Map<number, Step[]>();
  for (const step of steps.filter(({ busy }) => busy)) addTo(byOrder, step.order, step);

  let before: Step[] = [];
  for (const [order, members] of [...byOrder].sort(([a], [b]) => a - b)) {
    let head = addStep(steps, { order, busy: false });
    for (const step of before) step.next.push(head);
    for (const step of members.filter(({ task }) => task)) {
      head.next.push(step);
      head = step;
    }
    for (const step of members.filter(({ task }) => !task)) head.next.push(step);
    before = members;
  }
}
