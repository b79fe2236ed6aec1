import { TidewellError, type Problems } from '../../common/errors.js';
import { nameOf } from '../../common/tokens.js';
import { connectedGroups, cycleGroups, sorted } from '../../lifecycle/index.js';
import type { Edge, Linked } from './link.js';

type Follows = (edge: Edge) => boolean;

/** Marks each `forwardRef` edge that closes a cycle as lazy, and reports the cycles that have no `forwardRef`. */
export function breakCycles(nodes: readonly Linked[], problems: Problems): void {
  const allTargets = targetsOf(() => true);
  // Most graphs have no cycle, and sorting shows that much faster than a search does.
  if (sorted(nodes, allTargets).length === nodes.length) return;
  for (const cycleGroup of cycleGroups(nodes, allTargets)) {
    const members = new Set(cycleGroup);
    const inside: Follows = ({ target }) => members.has(target);
    const hard: Follows = (edge) => inside(edge) && !(edge.need.soft && !edge.transformer);
    const placed = new Set<Linked>();
    for (const group of connectedGroups(cycleGroup, targetsOf(hard))) {
      report(group, hard, 'Remove one of these dependencies, or make one a forwardRef(() => TheClass).', problems);
      for (const node of group) {
        for (const edge of node.edges) edge.lazy = inside(edge) && !hard(edge) && !placed.has(edge.target);
        placed.add(node);
      }
    }
    // In a cycle of transients, tsyringe would create a new instance at each lazy edge, without end. Sharing one
    // instance per resolution keeps the graph finite.
    for (const { lazy, target } of cycleGroup.flatMap(({ edges }) => edges)) {
      if (lazy && target.binding.tsyringe && target.lifetime === 'transient') target.lifetime = 'resolution';
    }
    // A cycle made only of transient providers would need infinitely many instances.
    const transient: Follows = (edge) => inside(edge) && edge.target.lifetime === 'transient';
    for (const group of cycleGroups(cycleGroup, targetsOf(transient))) {
      if (group.some(({ edges }) => edges.some(({ lazy }) => lazy))) {
        report(group, transient, 'All of them are transient. Make one a singleton.', problems);
      }
    }
  }
}

function targetsOf(follows: Follows): (node: Linked) => Linked[] {
  return ({ edges }) => edges.filter(follows).map(({ target }) => target);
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
