import { DOWN, UP, USES, type Component, type Direction } from './component.js';

/**
 * Gives each member of a `forwardRef` cycle the whole cycle's dependencies and dependents, as a call to one member may reach
 * any other. The order among the members is kept. Construction does not need these edges, so they are added afterwards.
 */
export function joinCycles(components: readonly Component[]): void {
  const closers = components.filter(({ lazyDependencies }) => lazyDependencies.length > 0);
  if (closers.length === 0) return;
  const groups = connectedGroups(closers, USES).map((group) => new Set(group));
  // One instance of a transient provider may lead into a cycle that only another instance closes.
  for (const group of groups) {
    for (const member of group) member.dependOnAll(member.lazyDependencies.filter((other) => !group.has(other)));
  }
  for (const group of groups) if (group.size > 1) join(group);
}

function join(group: ReadonlySet<Component>): void {
  const members = [...group];
  const outside = (direction: Direction): Component[] =>
    members.flatMap(direction).filter((other) => !group.has(other));
  // Only the first and last members need the new edges. The other members are ordered through them.
  const atEnd = (direction: Direction): Component[] =>
    members.filter((member) => !direction(member).some((other) => group.has(other)));
  const dependencies = outside(DOWN);
  for (const first of atEnd(DOWN)) first.dependOnAll(dependencies);
  const lastOnes = atEnd(UP);
  for (const dependent of new Set(outside(UP))) dependent.dependOnAll(lastOnes);
}

/** The groups of nodes that lead back to themselves through `next`. */
export function cycleGroups<T>(nodes: readonly T[], next: (node: T) => readonly T[]): T[][] {
  return connectedGroups(nodes, next).filter(
    (group) => group.length > 1 || group.some((node) => next(node).includes(node)),
  );
}

/** Tarjan's strongly connected components, without recursion. Each group comes after the groups that it leads to. */
export function connectedGroups<T>(nodes: readonly T[], next: (node: T) => readonly T[]): T[][] {
  const found: T[][] = [];
  const open: T[] = [];
  /** A node's position in `open`, or Infinity once it belongs to a group. */
  const positions = new Map<T, number>();
  const path: { targets: Iterator<T, undefined>; own: number; low: number }[] = [];
  const enter = (node: T): void => {
    positions.set(node, open.length);
    path.push({ targets: next(node).values(), own: open.length, low: open.length });
    open.push(node);
  };
  for (const root of nodes) {
    if (!positions.has(root)) enter(root);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const { done, value: target } = top.targets.next();
      if (!done) {
        const position = positions.get(target);
        if (position === undefined) enter(target);
        else top.low = Math.min(top.low, position);
        continue;
      }
      path.pop();
      const parent = path.at(-1);
      if (parent) parent.low = Math.min(parent.low, top.low);
      if (top.low < top.own) continue;
      const group = open.splice(top.own).reverse();
      for (const node of group) positions.set(node, Infinity);
      found.push(group);
    }
  }
  return found;
}
