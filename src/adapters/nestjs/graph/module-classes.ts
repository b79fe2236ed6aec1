import { nestMethodsOf } from '../../../container/read/conventions.js';
import { reachable, USES, type Component } from '../../../lifecycle/index.js';
import { classWrapperOf, wrappersOf } from '../internals.js';
import type { Way } from './nest-calls.js';
import { componentsOf, type NestGraph } from './read-graph.js';

/**
 * Makes every user of a module's providers depend on the module class, because ORMs open and close their connections in
 * that class's hooks. Nest starts the class after the module's own providers, so they get this edge only for the
 * shutdown.
 */
export function dependOnModuleClasses(graph: NestGraph, way: Way): void {
  for (const module of graph.modules) {
    const own = classWrapperOf(module);
    const moduleClass = own && graph.byWrapper.get(own);
    if (!moduleClass || !hasAnyHook(graph, moduleClass)) continue;
    const members = new Set(componentsOf(graph, wrappersOf(module)));
    // The class's own dependencies get no edge, because that would create a cycle.
    const usedByClass = reachable([moduleClass], USES);
    for (const user of graph.components) {
      const isExempt = usedByClass.has(user) || (way === 'up' && members.has(user));
      if (!isExempt && USES(user).some((used) => members.has(used))) user.dependOnAll([moduleClass]);
    }
  }
}

function hasAnyHook({ objects }: NestGraph, component: Component): boolean {
  return component.hooks.length > 0 || (objects.get(component) ?? []).flatMap(nestMethodsOf).length > 0;
}
