import type { Linked } from '../resolve/link.js';
import type { Instance } from './instance.js';
import type { Instances } from './instances.js';

/** The app-wide instances, indexed by `Linked.index`. A provider with no such instance has undefined. */
export type Shared = (Instance | undefined)[];

/** The instances that are private to one consumer (transient) or to one tsyringe resolution (resolution-scoped). */
type Owned = Map<Linked, Instance>;

/**
 * Plans the app's instances: one for each singleton, and one for each consumer of a transient provider. A
 * request-scoped provider gets a stand-in with no hooks, so that its consumers still start after its dependencies and
 * stop before them.
 */
export function instantiate(nodes: readonly Linked[], instances: Instances, proxyOf: (node: Linked) => object): Shared {
  const sources: Linked[] = [];
  const standIns = new Set<Instance>();
  const resolutions = new Map<Instance, Owned>();
  const add = (node: Linked): Instance => {
    sources.push(node);
    const made = node.lifetime === 'container' ? node.binding.tsyringe?.registration?.instance : undefined;
    return made === undefined ? instances.add(node) : instances.addBorrowed(node, made);
  };
  const addStandIn = (node: Linked): Instance => {
    const instance = instances.addBorrowed(node, node.lifetime === 'request' ? proxyOf(node) : undefined);
    sources.push(node);
    standIns.add(instance);
    return instance;
  };
  const shared: Shared = nodes.map((node) => {
    if (node.lifetime === 'request') return addStandIn(node);
    return node.lifetime === 'singleton' ? add(node) : undefined;
  });

  const innerStandIns: Owned = new Map();
  const transients: Owned = new Map();
  const resolutionOf = (consumer: Instance): Owned => once(resolutions, consumer, (): Owned => new Map());
  const instanceOf = (target: Linked, consumer: Instance): Instance => {
    if (standIns.has(consumer)) return once(innerStandIns, target, addStandIn);
    if (target.lifetime !== 'container')
      return once(target.lifetime === 'resolution' ? resolutionOf(consumer) : transients, target, add);
    shared[target.index] ??= add(target);
    return shared[target.index] as Instance;
  };
  const targetOf = (target: Linked, consumer: Instance): Instance => {
    const isShared = target.lifetime === 'singleton' || target.lifetime === 'request';
    const dependency = isShared ? (shared[target.index] as Instance) : instanceOf(target, consumer);
    // A tsyringe provider shares its consumer's resolution, and so the consumer's resolution-scoped instances.
    if (target.binding.tsyringe) once(resolutions, dependency, () => resolutionOf(consumer));
    return dependency;
  };
  for (const instance of instances.all) {
    if (transients.size > 0) transients.clear();
    const { edges } = sources[instance.index] as Linked;
    const targets = edges.map(({ target }) => targetOf(target, instance));
    instance.targets = targets;
    targets.forEach((target, index) => {
      if (edges[index]?.lazy) instance.lazyDependencies.push(target);
      else instance.dependOn(target);
    });
  }
  moveHooksOfAliases(sources, instances, standIns);
  return shared;
}

function once<K, V>(map: Map<K, V>, key: K, make: (key: K) => V): V {
  const value = map.get(key) ?? make(key);
  map.set(key, value);
  return value;
}

/**
 * Moves an alias's hooks to the original provider, so that all of the original's dependents are ordered around them.
 */
function moveHooksOfAliases(sources: readonly Linked[], instances: Instances, standIns: ReadonlySet<Instance>): void {
  const isAlias = ({ index }: Instance): boolean =>
    ['useExisting', 'useValue'].includes(sources[index]?.definition.recipe ?? '');
  sources.forEach(({ definition }, index) => {
    if (definition.recipe !== 'useExisting' || definition.added.length === 0) return;
    let owner = instances.all[index] as Instance;
    if (standIns.has(owner)) return;
    while (isAlias(owner) && owner.dependencies[0]) owner = owner.dependencies[0] as Instance;
    instances.owners.add(owner, definition.added);
  });
}
