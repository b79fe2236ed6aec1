import { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { hasMethods } from '../../../common/options/checks.js';
import { reachable, stopBefore, UP, type Component } from '../../../lifecycle/index.js';
import { injectedInto, wrappersOf, type NestModule, type Wrapper } from '../internals.js';
import { stopsWithOurs } from './moves.js';
import { calleesOf } from './nest-calls.js';
import { componentsOf, type NestGraph } from './read-graph.js';

/**
 * The services that a provider injects to discover other providers. `ModuleRef` is not listed, because modules that own
 * connections inject it too.
 */
const FINDERS: readonly unknown[] = [DiscoveryService, ModulesContainer];

/** What the integrations have reported about their packages. */
export interface KnownPackages {
  /** The packages' modules. Their work is drained, so they need not stop early. */
  readonly modules: ReadonlySet<NestModule>;
  /** Event buses, through which any provider can call any other. Each maps to a check for whether it has listeners. */
  readonly eventBuses: Map<unknown, () => boolean>;
}

/**
 * A provider that uses discovery, or emits on an event bus, can call other providers without an edge in Nest's graph.
 * This adds edges so that such a provider stops before Tidewell's shutdown hooks run. Returns the providers of unknown
 * packages that use discovery, which stop before all others.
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
    // The bus's package removes the listeners in its own shutdown hook, so the emitters must stop before it too.
    const callees = [
      ...ours.filter((component) => !emitters.has(component)),
      ...members.filter((member) => hasStop(graph, member)),
    ];
    for (const user of usersOf(buses, members)) stopBefore(user, callees);
  }
  return finders.filter(({ isPackage }) => isPackage).flatMap(({ callers }) => callers);
}

/** A module that uses discovery to find providers, and that no integration covers. */
interface Finder {
  readonly module: NestModule;
  readonly isPackage: boolean;
  readonly members: readonly Component[];
  /** The module's providers that may keep calling other providers until they are stopped. */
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

/**
 * Whether the provider injects a discovery service. Many packages use the one from `@golevelup/nestjs-discovery`, which
 * is recognised by a method name.
 */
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

/** Returns the providers that inject any of `used`, excluding the module's own `members`. */
function usersOf(used: readonly Component[], members: readonly Component[] = used): Component[] {
  return used.flatMap(UP).filter((user) => !members.includes(user));
}
