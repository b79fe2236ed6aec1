import type { Hook } from '../../common/hooks.js';
import type { Component } from './component.js';

/**
 * Hooks that an extension places between the providers, in the graph of a start or a stop. The steps of one list run one
 * after another, and the hooks of one step run together.
 */
export interface ExtraStep {
  readonly hooks: readonly Hook[];
  /** The providers that this step waits for. */
  readonly after: readonly Component[];
  /** The providers that wait for this step. */
  readonly before: readonly Component[];
  /** In a stop, the `order` that this step runs at. */
  readonly order: number;
}

/** A provider's turn to start, or an extra step. */
export interface StartNode {
  readonly index: number;
  next: StartNode[];
  readonly subject: Component | ExtraStep;
}

/** Joins the providers and the extra steps into one graph for the scheduler. */
export function planStart(components: readonly Component[], extraSteps: readonly ExtraStep[]): StartNode[] {
  const nodes = [...components, ...extraSteps].map((subject, index): StartNode => ({ index, next: [], subject }));
  const nodeOf = ({ index }: Component): StartNode => nodes[index] as StartNode;
  for (const component of components) nodeOf(component).next = component.dependents.map(nodeOf);
  let previous: StartNode[] = [];
  for (const [position, { after, before }] of extraSteps.entries()) {
    const node = nodes[components.length + position] as StartNode;
    for (const earlier of [...previous, ...after.map(nodeOf)]) earlier.next.push(node);
    node.next = before.map(nodeOf);
    previous = [node];
  }
  return nodes;
}
