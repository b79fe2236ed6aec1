import { nestMethodsOf } from '../../../container/read/conventions.js';
import { reachable, USES, type Component } from '../../../lifecycle/index.js';
import { classWrapperOf, wrappersOf } from '../internals.js';
import type { Way } from './nest-calls.js';
import { componentsOf, type NestGraph } from './read-graph.js';

/**
 * Makes a module's class a dependency of all that use the module's providers, as that is where an ORM opens and closes.
 * Nest starts the class after the module's own providers, so for those this holds only on the way down.
 */
export function dependOnModuleClasses(graph: NestGraph, way: Way): void {
  for (const module of graph.modules) {
    const own = classWrapperOf(module);
    const moduleClass = own && graph.byWrapper.get(own);
    if (!moduleClass || !hasAnyHook(graph, moduleClass)) continue;
    const members = new Set(componentsOf(graph, wrappersOf(module)));
    // An edge from one of these would close a cycle.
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
