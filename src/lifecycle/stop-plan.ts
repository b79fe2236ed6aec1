import type { Hook } from '../common/hooks.js';
import type { Component } from './component.js';
import type { Loose } from './loose.js';
import { effectiveOrders } from './order.js';
import { sorted } from './schedule.js';

/** A provider's turn at one order, a loose function, or (with neither) the gate that opens an order. */
export interface Step {
  readonly index: number;
  readonly next: Step[];
  readonly order: number;
  readonly component: Component | undefined;
  readonly loose: Loose | undefined;
  /** Whether this is the provider's last turn. */
  last: boolean;
  /** Whether it has anything to run. */
  busy: boolean;
  /** Whether anything that has to run waits behind it. */
  followed: boolean;
}

export interface StopPlan {
  readonly steps: readonly Step[];
  /** The order that a provider's shutdown hook runs at. */
  readonly orderOf: (component: Component, hook: Hook) => number;
}

function isWayDown({ kind }: Hook): boolean {
  return kind === 'shutdown' || kind === 'halt' || kind === 'terminate';
}

/** Turns providers, their orders and the loose functions into one graph for the scheduler. */
export function planStop(components: readonly Component[], loose: Iterable<Loose>): StopPlan {
  const orderOf = effectiveOrders(components);
  const steps: Step[] = [];
  const add = (order: number, busy: boolean, component?: Component, task?: Loose): Step => {
    const index = steps.length;
    return (steps[index] = { index, next: [], order, component, loose: task, last: false, busy, followed: false });
  };

  // A provider's first turn has the provider's own index, which is how its dependents find it.
  const orders = components.map((component) => {
    const own = component.hooksOf('shutdown').map((hook) => orderOf(component, hook));
    const distinct = own.length > 1 ? [...new Set(own)].sort((a, b) => a - b) : own;
    add(distinct[0] ?? orderOf(component), component.hooks.some(isWayDown) || !!component.cleanUps, component);
    return distinct;
  });
  components.forEach((component, index) => {
    let step = steps[index] as Step;
    orders[index]?.forEach((order, turn) => turn > 0 && step.next.push((step = add(order, true, component))));
    step.last = true;
    component.dependencies.forEach((dependency) => step.next.push(steps[dependency.index] as Step));
  });
  for (const task of [...loose].reverse()) add(task.settings.order ?? 0, true, undefined, task);

  addGates(steps, (order) => add(order, false));
  for (const step of sorted(steps, ({ next }) => next).reverse()) {
    step.followed = step.next.some((next) => next.busy || next.followed);
  }
  return { steps, orderOf };
}

/** Makes each order wait for the one before, and for its own loose functions, with edges linear in the steps. */
function addGates(steps: readonly Step[], addGate: (order: number) => Step): void {
  if (steps.every((step) => step.order === 0 && !step.loose)) return;
  const byOrder = new Map<number, Step[]>();
  for (const step of steps) {
    if (step.busy && !byOrder.get(step.order)?.push(step)) byOrder.set(step.order, [step]);
  }
  let before: Step[] = [];
  for (const [order, members] of [...byOrder].sort(([a], [b]) => a - b)) {
    let head = addGate(order);
    for (const step of before) step.next.push(head);
    for (const step of members) if (step.loose) head.next.push((head = step));
    for (const step of members) if (!step.loose) head.next.push(step);
    before = members;
  }
}
