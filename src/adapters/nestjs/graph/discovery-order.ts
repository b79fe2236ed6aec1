import { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { UP, type Component } from '../../../lifecycle/graph/component.js';
import { reachable } from '../../../lifecycle/graph/schedule.js';
import { stopBefore } from '../../../lifecycle/graph/shutdown-order.js';
import { injectedInto, wrappersOf, type NestModule, type Wrapper } from '../internals.js';
import { stopsWithOurs } from './moves.js';
import type { NestCall } from './nest-calls.js';
import { componentsOf, type NestGraph } from './read-graph.js';

/** What a provider injects to find others. `ModuleRef` is not among them: the modules that own connections inject it. */
const FINDERS: readonly unknown[] = [DiscoveryService, ModulesContainer];

/** What the packages that we know have told of themselves. */
export interface KnownPackages {
  /** Their work is drained, so they need not stop early. */
  readonly modules: Set<NestModule>;
  /** Objects through which one provider can call any other, each with the way to ask whether anything listens. */
  readonly eventBuses: Map<unknown, () => boolean>;
}

/**
 * A provider that finds others by discovery, or emits on a bus, can call any of them without an edge in Nest's graph. So
 * it stops before our hooks. This adds those edges, and gives the unknown packages' providers, which stop before all others.
 */
export function orderByDiscovery(graph: NestGraph, calls: readonly NestCall[], known: KnownPackages): Component[] {
  const withNestHooks = new Set(calls.map(({ component }) => component));
  const stops = (component: Component): boolean => withNestHooks.has(component) || stopsWithOurs(component);
  const ours = graph.components.filter(stopsWithOurs);
  const early: Component[] = [];
  for (const module of graph.modules) {
    const members = componentsOf(graph, wrappersOf(module));
    const finders = known.modules.has(module) ? [] : componentsOf(graph, wrappersOf(module).filter(findsOthers));
    // In a package, one provider often finds the handlers while another has the timer or the connection.
    const isPackage = finders.length > 0 && !isOfApp(graph, module, members);
    const callers = (isPackage ? members : finders).filter(stops);
    if (isPackage) for (const user of usersOf(members)) stopBefore(user, callers);
    if (isPackage) early.push(...callers);
    for (const caller of callers) stopBefore(caller, ours);

    const buses = members.filter((member) => known.modules.has(module) && isHeard(graph, member, known));
    const emitters = reachable(buses, UP);
    const callees = ours.filter((component) => !emitters.has(component));
    // The package removes the listeners in a hook of its own.
    for (const user of usersOf(buses, members)) stopBefore(user, [...callees, ...members.filter(stops)]);
  }
  return early;
}

function findsOthers(wrapper: Wrapper): boolean {
  return injectedInto(wrapper).some(({ token }) => FINDERS.includes(token));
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
