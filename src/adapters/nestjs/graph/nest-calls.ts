import { addTo } from '../../../common/maps.js';
import { hasMethod, NEST_METHODS, type NestMethod } from '../../../container/read/conventions.js';
import type { MethodHook } from '../../../decorators/read-hooks.js';
import type { Component } from '../../../lifecycle/index.js';
import { hookGroupsOf, inHookOrder, type Wrapper } from '../internals.js';
import type { NestGraph } from './read-graph.js';

/** A call that Nest makes to a hook method, such as one provider's `onModuleInit`. */
export interface NestCall extends NestMethod {
  readonly name: string;
  readonly object: Record<string, (signal?: string) => unknown>;
  readonly component: Component;
  /** An identity shared by all the calls that Nest makes concurrently. */
  readonly group: object;
}

type Callee = Pick<NestCall, 'object' | 'component'>;

export type Way = 'up' | 'down';

const METHODS: Readonly<Record<Way, readonly NestMethod[]>> = {
  up: NEST_METHODS.filter(({ kind }) => kind !== 'shutdown'),
  down: NEST_METHODS.filter(({ kind }) => kind === 'shutdown'),
};

/**
 * Returns the provider's instances that have a Nest hook method. Frozen instances are skipped, because their methods
 * cannot be wrapped.
 */
export function calleesOf(graph: NestGraph, component: Component, way: Way): object[] {
  const isCalled = (object: object): boolean =>
    METHODS[way].some(({ key }) => hasMethod(object, key)) && Object.isExtensible(object);
  return graph.objects.get(component)?.filter(isCalled) ?? [];
}

/** Returns the hook calls that Nest makes at start (`'up'`) or shutdown (`'down'`), in Nest's order. */
export function callsOf(graph: NestGraph, way: Way): NestCall[] {
  const callees = new Map<Wrapper, Callee[]>();
  graph.byWrapper.forEach((component, wrapper) => {
    const objects = wrapper.isAlias ? [] : calleesOf(graph, component, way);
    for (const object of objects as NestCall['object'][]) addTo(callees, wrapper, { object, component });
  });
  const groups = inHookOrder(graph.modules, way)
    .flatMap((module) => hookGroupsOf(module, way, (wrapper) => callees.has(wrapper)))
    .map((wrappers) => wrappers.flatMap((wrapper) => callees.get(wrapper) ?? []));
  return METHODS[way].flatMap((method) => callsOfMethod(groups, method));
}

function callsOfMethod(groups: readonly Callee[][], method: NestMethod): NestCall[] {
  // An instance that is provided under several tokens is called only once, at its first token.
  const byObject = new Map<object, NestCall>();
  for (const callees of groups) {
    const group = {};
    for (const { object, component } of callees) {
      if (byObject.has(object) || !hasMethod(object, method.key)) continue;
      byObject.set(object, { ...method, name: `${component.name}.${method.key}`, object, component, group });
    }
  }
  return [...byObject.values()];
}

/** Whether the Nest hook method also has the matching Tidewell decorator, and so already runs as a Tidewell hook. */
export function isDecorated({ component, kind, key }: NestCall): boolean {
  return component.hooksOf(kind).some((hook) => (hook as MethodHook).key === key);
}
