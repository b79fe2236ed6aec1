import { addTo } from '../../common/maps.js';
import { nameOf } from '../../common/tokens.js';
import { UP, type Component } from '../../lifecycle/graph/component.js';
import { stopBefore } from '../../lifecycle/graph/shutdown-order.js';
import { injectedInto, type NestGraph } from './graph.js';
import { wrappersOf, type NestModule, type Wrapper } from './nest-app.js';
import { hasNestShutdownHook, stopsInOurGraph } from './nest-hooks.js';

/** What a provider injects to find others. `ModuleRef` is not among them: the modules that own connections inject it. */
const FINDERS: readonly string[] = ['DiscoveryService', 'ModulesContainer'];

/** What the packages that we know have told of themselves. */
export interface KnownPackages {
  /** Their work is drained, so they need not stop early. */
  readonly modules: Set<NestModule>;
  /** Objects through which one provider can call any other, such as an event emitter. */
  readonly hubs: Set<unknown>;
}

export interface Callers {
  /** The providers whose Nest hooks have to run from our graph. */
  readonly early: readonly Component[];
  /** Comes just before the shutdown hooks, as these edges bear on nothing else. */
  readonly addEdges: () => void;
}

/**
 * A provider that finds others by discovery can call any of them without an edge in Nest's graph. So it stops before all
 * that do not depend on it.
 */
export function planCallers(graph: NestGraph, known: KnownPackages): Callers {
  const callers: Component[] = [];
  /** For a package's provider, those outside the package that use it. */
  const users = new Map<Component, Component[]>();
  for (const module of graph.modules.filter((each) => !known.modules.has(each))) {
    const componentsOf = (wrappers: Wrapper[]): Component[] =>
      wrappers.flatMap((each) => graph.byWrapper.get(each) ?? []);
    const finders = componentsOf(wrappersOf(module).filter(findsOthers));
    if (finders.length === 0) continue;
    const members = new Set(componentsOf(wrappersOf(module)));
    // In a package, one provider often finds the handlers while another has the timer or the connection.
    const isPackage = [...members].every(({ hooks }) => hooks.length === 0);
    const suspects = new Set(isPackage ? [...finders, ...members] : finders);
    const outsiders = isPackage ? [...members].flatMap(UP).filter((user) => !members.has(user)) : [];
    for (const caller of suspects) {
      if (!stopsInOurGraph(caller) && !hasNestShutdownHook(graph, caller)) continue;
      callers.push(caller);
      for (const user of outsiders) addTo(users, caller, user);
    }
  }
  for (const [component, objects] of graph.objects) if (known.hubs.has(objects[0])) callers.push(component);

  return {
    early: [...callers, ...[...users.values()].flat()],
    addEdges() {
      for (const [caller, outsiders] of users) for (const user of outsiders) stopBefore(user, [caller]);
      const callees = graph.components.filter(stopsInOurGraph);
      for (const caller of callers) stopBefore(caller, callees);
    },
  };
}

function findsOthers(wrapper: Wrapper): boolean {
  return injectedInto(wrapper).some(({ token }) => FINDERS.includes(nameOf(token)));
}
