import { TidewellError, type Problems } from '../../common/errors.js';
import { nameOf } from '../../common/tokens.js';
import type { Edge, Linked } from './link.js';

type Follows = (edge: Edge) => boolean;

/** Makes lazy each `forwardRef` that closes a cycle, and reports the cycles that have none. */
export function breakCycles(nodes: readonly Linked[], problems: Problems): void {
  if (!hasCycle(nodes)) return;
  for (const cycleGroup of cycleGroups(nodes, () => true)) {
    const members = new Set(cycleGroup);
    const inside: Follows = ({ target }) => members.has(target);
    const hard: Follows = (edge) => inside(edge) && !(edge.need.soft && !edge.transformer);
    const placed = new Set<Linked>();
    for (const group of cycleGroups(cycleGroup, hard)) {
      report(group, hard, 'Remove one of these dependencies, or make one a forwardRef(() => TheClass).', problems);
      for (const node of group) {
        for (const edge of node.edges) edge.lazy = inside(edge) && !hard(edge) && !placed.has(edge.target);
        placed.add(node);
      }
    }
    // tsyringe would make each further instance of such a ring on its first use. Here the ring is closed instead.
    for (const { lazy, target } of cycleGroup.flatMap(({ edges }) => edges)) {
      if (lazy && target.binding.tsyringe && target.lifetime === 'transient') target.lifetime = 'resolution';
    }
    // Each instance in such a ring would need one more.
    const transient: Follows = (edge) => inside(edge) && edge.target.lifetime === 'transient';
    for (const group of cycleGroups(cycleGroup, transient)) {
      if (group.some(({ edges }) => edges.some(({ lazy }) => lazy))) {
        report(group, transient, 'All of them are transient. Make one a singleton.', problems);
      }
    }
  }
}

/** Takes away each provider that nothing left depends on. Only a cycle, and what it needs, would stay. */
function hasCycle(nodes: readonly Linked[]): boolean {
  const dependents = new Uint32Array(nodes.length);
  const count = ({ target }: Edge): void => {
    dependents[target.index] = (dependents[target.index] as number) + 1;
  };
  const discount = ({ target }: Edge): void => {
    dependents[target.index] = (dependents[target.index] as number) - 1;
    if (dependents[target.index] === 0) taken.push(target);
  };
  nodes.forEach(({ edges }) => edges.forEach(count));
  const taken = nodes.filter(({ index }) => dependents[index] === 0);
  for (const { edges } of taken) edges.forEach(discount);
  return taken.length < nodes.length;
}

/** Reports the shortest cycle through the first member of a group, if it has one. */
function report(cycleGroup: readonly Linked[], follows: Follows, fix: string, problems: Problems): void {
  const start = cycleGroup.reduce((first, node) => (node.index < first.index ? node : first));
  const members = new Set(cycleGroup);
  const cameFrom = new Map<Linked, Linked>([[start, start]]);
  for (const node of cameFrom.keys()) {
    for (const edge of node.edges.filter((candidate) => follows(candidate) && members.has(candidate.target))) {
      if (!cameFrom.has(edge.target)) cameFrom.set(edge.target, node);
      if (edge.target !== start) continue;
      const path = [start];
      for (let at = node; at !== start; at = cameFrom.get(at) ?? start) path.push(at);
      const names = [start, ...path.reverse()].map(({ binding }) => nameOf(binding.token)).join(' -> ');
      const message = `These providers depend on each other, beginning in ${start.binding.module.name}: ${names}.\n${fix}`;
      problems.push(new TidewellError('TIDEWELL_CYCLE', message));
      return;
    }
  }
}

/** Tarjan's strongly connected components, dependencies first, without recursion. */
function cycleGroups(nodes: readonly Linked[], follows: Follows): Linked[][] {
  const found: Linked[][] = [];
  const open: Linked[] = [];
  /** A node's position in `open`, or Infinity once it belongs to a group. */
  const positions = new Map<Linked, number>();
  const path: { node: Linked; edge: number; own: number; low: number }[] = [];
  const enter = (node: Linked): void => {
    positions.set(node, open.length);
    path.push({ node, edge: 0, own: open.length, low: open.length });
    open.push(node);
  };
  for (const root of nodes) {
    if (!positions.has(root)) enter(root);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const edge = top.node.edges[top.edge];
      top.edge++;
      if (edge) {
        if (!follows(edge)) continue;
        const position = positions.get(edge.target);
        if (position === undefined) enter(edge.target);
        else top.low = Math.min(top.low, position);
        continue;
      }
      path.pop();
      const parent = path.at(-1);
      if (parent) parent.low = Math.min(parent.low, top.low);
      if (top.low < top.own) continue;
      const cycleGroup = open.splice(top.own).reverse();
      for (const node of cycleGroup) positions.set(node, Infinity);
      found.push(cycleGroup);
    }
  }
  return found;
}
