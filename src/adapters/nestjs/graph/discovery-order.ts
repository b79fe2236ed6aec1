import { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { hasMethods } from '../../../common/options/checks.js';
import { reachable, stopBefore, UP, type Component } from '../../../lifecycle/index.js';
import { injectedInto, wrappersOf, type NestModule, type Wrapper } from '../internals.js';
import { stopsWithOurs } from './moves.js';
import { calleesOf } from './nest-calls.js';
import { componentsOf, type NestGraph } from './read-graph.js';

/** What a provider injects to find others. `ModuleRef` is not among them: the modules that own connections inject it. */
const FINDERS: readonly unknown[] = [DiscoveryService, ModulesContainer];

/** What the packages that we know have told of themselves. */
export interface KnownPackages {
  /** Their work is drained, so they need not stop early. */
  readonly modules: ReadonlySet<NestModule>;
  /** Objects through which one provider can call any other, each with the way to ask whether anything listens. */
  readonly eventBuses: Map<unknown, () => boolean>;
}

/**
 * A provider that finds others by discovery, or emits on a bus, can call any of them without an edge in Nest's graph. So
 * it stops before our hooks. This adds those edges, and gives the unknown packages' providers, which stop before all others.
 */
export function orderByDiscovery(graph: NestGraph, known: KnownPackages): Component[] {
  const ours = graph.components.filter(stopsWithOurs);
  const finders = modulesThatFind(graph, known);
  for (const { members, callers, isPackage } of finders) {
    if (isPackage) for (const user of usersOf(members)) stopBefore(user, callers);
    for (const caller of callers) stopBefore(caller, ours);
  }
  for (const module of known.modules) {
    const members = componentsOf(graph, wrappersOf(module));
    const buses = members.filter((member) => isHeard(graph, member, known));
    const emitters = reachable(buses, UP);
    // The package removes the listeners in a hook of its own.
    const callees = [
      ...ours.filter((component) => !emitters.has(component)),
      ...members.filter((member) => hasStop(graph, member)),
    ];
    for (const user of usersOf(buses, members)) stopBefore(user, callees);
  }
  return finders.filter(({ isPackage }) => isPackage).flatMap(({ callers }) => callers);
}

/** A module that we do not know, and that finds providers by discovery. */
interface Finder {
  readonly module: NestModule;
  readonly isPackage: boolean;
  readonly members: readonly Component[];
  /** Its providers that may be calling others until they stop. */
  readonly callers: readonly Component[];
}

export function modulesThatFind(graph: NestGraph, known: Pick<KnownPackages, 'modules'>): Finder[] {
  return graph.modules.flatMap((module) => {
    const finders = known.modules.has(module) ? [] : wrappersOf(module).filter(findsOthers);
    if (finders.length === 0) return [];
    const members = componentsOf(graph, wrappersOf(module));
    const isPackage = !isOfApp(graph, module, members);
    // In a package, one provider often finds the handlers while another has the timer or the connection.
    const callers = (isPackage ? members : componentsOf(graph, finders)).filter((member) => hasStop(graph, member));
    return callers.length > 0 ? { module, isPackage, members, callers } : [];
  });
}

function hasStop(graph: NestGraph, component: Component): boolean {
  return stopsWithOurs(component) || calleesOf(graph, component, 'down').length > 0;
}

/** Many packages go through @golevelup/nestjs-discovery, which is known by one of its methods. */
function findsOthers(wrapper: Wrapper): boolean {
  return injectedInto(wrapper).some(
    ({ token }) =>
      FINDERS.includes(token) ||
      hasMethods((token as { prototype?: unknown }).prototype, ['providerMethodsWithMetaAtKey']),
  );
}

function isOfApp({ modules: [root] }: NestGraph, module: NestModule, members: readonly Component[]): boolean {
  return module === root || module.controllers.size > 0 || members.some(({ hooks }) => hooks.length > 0);
}

function isHeard({ objects }: NestGraph, component: Component, { eventBuses }: KnownPackages): boolean {
  return eventBuses.get(objects.get(component)?.[0])?.() ?? false;
}

/** Those outside a module that inject one of `used`. */
function usersOf(used: readonly Component[], members: readonly Component[] = used): Component[] {
  return used.flatMap(UP).filter((user) => !members.includes(user));
}
