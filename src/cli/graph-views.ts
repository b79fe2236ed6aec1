import { addTo } from '../common/maps.js';
import { unknownName } from '../common/unknown-name.js';
import type { ProviderSnapshot } from '../inspect/snapshot.js';
import { reachable } from '../lifecycle/index.js';

type Providers = readonly ProviderSnapshot[];

/**
 * Mermaid refuses to draw more than `MOST_EDGES` edges, and a graph with more than `MOST_NODES` nodes is unreadable.
 */
export const MOST_EDGES: number = 500;
const MOST_NODES: number = 150;

export function edgeCount(providers: Providers): number {
  return providers.reduce((count, { dependencies }) => count + dependencies.length, 0);
}

export function isTooLarge(providers: Providers): boolean {
  return providers.length > MOST_NODES || edgeCount(providers) > MOST_EDGES;
}

/**
 * Narrows the graph to one provider or module, its direct dependents, and all its dependencies. If the result is too
 * large to draw, keeps only the direct dependencies.
 */
export function focusedOn(providers: Providers, focus: string): Providers {
  const byName = new Map(providers.map((provider) => [provider.name, provider]));
  const centre = providers.filter(({ name, module }) => name === focus || module === focus).map(({ name }) => name);
  if (centre.length === 0) throw unknownName('provider or module', focus, byName.keys());
  const needsOf = (name: string): readonly string[] => byName.get(name)?.dependencies ?? [];
  const users = [...byName.keys()].filter((name) => needsOf(name).some((other) => centre.includes(other)));
  const whole = only(providers, new Set([...users, ...reachable(centre, needsOf)]));
  return isTooLarge(whole) ? only(providers, new Set([...users, ...centre, ...centre.flatMap(needsOf)])) : whole;
}

function only(providers: Providers, names: ReadonlySet<string>): Providers {
  return providers
    .filter(({ name }) => names.has(name))
    .map((provider) => ({ ...provider, dependencies: provider.dependencies.filter((name) => names.has(name)) }));
}

/** Collapses the graph to one node for each module, and drops edges that a longer path already implies. */
export function byModule(providers: Providers): Providers {
  const moduleOf = new Map(providers.map(({ name, module }) => [name, module]));
  const members = new Map<string, ProviderSnapshot[]>();
  for (const provider of providers) addTo(members, provider.module, provider);
  const edges = new Map<string, Set<string>>();
  for (const [module, own] of members) {
    const used = own.flatMap(({ dependencies }) => dependencies.map((name) => moduleOf.get(name) ?? module));
    edges.set(module, new Set(used.filter((other) => other !== module)));
  }
  for (const targets of edges.values()) {
    for (const target of [...targets]) {
      targets.delete(target);
      if (!reachable(targets, (module) => edges.get(module) ?? []).has(target)) targets.add(target);
    }
  }
  return [...edges].map(([name, targets]) => ({
    name,
    module: '',
    dependencies: [...targets],
    state: 'idle',
    hooks: [],
    timings: [],
  }));
}
