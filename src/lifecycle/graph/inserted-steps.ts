import type { Hook } from '../../common/hooks.js';
import type { Component } from './component.js';

/**
 * Hooks that a container runs in an order of its own, between the turns of its providers. A list of such steps is taken
 * one after another, and the hooks of one step run together.
 */
export interface InsertedStep {
  readonly hooks: readonly Hook[];
  /** The providers whose turns it waits for. */
  readonly after: readonly Component[];
  /** The providers whose turns wait for it. */
  readonly before: readonly Component[];
  /** In a stop, the `order` that it runs at. */
  readonly order: number;
}

/** A provider's turn to start, or an inserted step. */
export interface StartNode {
  readonly index: number;
  next: StartNode[];
  readonly subject: Component | InsertedStep;
}

/** Joins the providers and the inserted steps into one graph for the scheduler. */
export function planStart(components: readonly Component[], inserted: readonly InsertedStep[]): StartNode[] {
  const nodes = [...components, ...inserted].map((subject, index): StartNode => ({ index, next: [], subject }));
  const nodeOf = ({ index }: Component): StartNode => nodes[index] as StartNode;
  for (const component of components) nodeOf(component).next = component.dependents.map(nodeOf);
  let previous: StartNode[] = [];
  for (const [position, { after, before }] of inserted.entries()) {
    const node = nodes[components.length + position] as StartNode;
    for (const earlier of [...previous, ...after.map(nodeOf)]) earlier.next.push(node);
    node.next = before.map(nodeOf);
    previous = [node];
  }
  return nodes;
}
