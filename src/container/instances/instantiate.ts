import type { Linked } from '../resolve/link.js';
import type { Instance } from './instance.js';
import type { Instances } from './instances.js';

/** The instances of the providers that have one in the app, by each provider's index. */
export type Shared = (Instance | undefined)[];

/** The instances that one consumer has of transient providers, or one resolution of tsyringe's resolution-scoped ones. */
type Owned = Map<Linked, Instance>;

/**
 * Plans the app's instances: one for each singleton, and one for each consumer of a transient provider. What is made in
 * scopes has a stand-in with no hooks, which keeps those who inject it in order with what it depends on.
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
    // tsyringe's resolution goes on through whatever it makes on the way.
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

/** An alias's hooks act on the original, whose other dependents must be ordered around them too. */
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
