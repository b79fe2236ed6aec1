/** The groups of nodes that lead back to themselves through `next`. */
export function cycleGroups<T>(nodes: readonly T[], next: (node: T) => readonly T[]): T[][] {
  return connectedGroups(nodes, next).filter(
    (group) => group.length > 1 || group.some((node) => next(node).includes(node)),
  );
}

/** Tarjan's strongly connected components, each after those that it leads to, without recursion. */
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
