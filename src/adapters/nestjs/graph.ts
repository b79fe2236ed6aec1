import { ApplicationConfig, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { throwProblems, TidewellError, type Problems } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { addTo } from '../../common/maps.js';
import { UniqueNames } from '../../common/text.js';
import { nameOf } from '../../common/tokens.js';
import { methodsOf } from '../../container/read/definition.js';
import { readAfter } from '../../container/read/needs.js';
import { classOf, readHooks } from '../../decorators/read-hooks.js';
import { Lifecycle } from '../../host/lifecycle.js';
import { Component } from '../../lifecycle/graph/component.js';
import { HookNames } from '../../lifecycle/graph/hook-names.js';
import { checkOrders } from '../../lifecycle/graph/shutdown-order.js';
import { wrappersOf, type NestModule, type Wrapper } from './nest-app.js';

/** Nest adds these to every module. They would only clutter a diagram. */
const PLUMBING_PROVIDERS: readonly unknown[] = [ModuleRef, ApplicationConfig];

export interface NestGraph {
  readonly modules: readonly NestModule[];
  readonly components: readonly Component[];
  readonly objects: ReadonlyMap<Component, readonly object[]>;
  readonly byWrapper: ReadonlyMap<Wrapper, Component>;
  /** Where several modules provide a token, the first has it. A transient provider's one component stands for all its instances. */
  readonly byToken: ReadonlyMap<unknown, Component>;
}

/** Turns the providers, controllers and enhancers that Nest has constructed into components, with Nest's own edges. */
export function readGraph(container: ModulesContainer, { preview }: { preview?: boolean } = {}): NestGraph {
  const problems: Problems = [];
  const names = new UniqueNames();
  const hookNames = new HookNames();
  const components: Component[] = [];
  const byWrapper = new Map<Wrapper, Component>();
  const byObject = new Map<unknown, Component>();
  const objects = new Map<Component, object[]>();
  const edges = new Map<Component, Wrapper[]>();
  const modules = [...container.values()].filter((module) => !isPlumbing(module));
  const wrappers = modules.flatMap(wrappersOf).filter(({ token }) => !PLUMBING_PROVIDERS.includes(token));

  const wrappersByToken = new Map<unknown, Wrapper[]>();
  for (const wrapper of [...container.values()].flatMap(wrappersOf)) addTo(wrappersByToken, wrapper.token, wrapper);
  const byToken = (token: unknown, asker: Wrapper): Wrapper[] => {
    const found = wrappersByToken.get(token);
    if (found) return found;
    const message = `${nameOf(asker.token)} has @DependsOn(${nameOf(token)}), which no module provides. Add it to a module's providers.`;
    problems.push(new TidewellError('TIDEWELL_MISSING_PROVIDER', message));
    return [];
  };

  for (const wrapper of wrappers) {
    const own = objectsOf(wrapper, problems, { preview });
    // Every token that leads to one object leads to one component.
    let component = own.length === 1 ? byObject.get(own[0]) : undefined;
    if (!component) {
      component = new Component(names.take(nameOf(wrapper.token)), wrapper.host?.name ?? '');
      component.index = components.length;
      components.push(component);
      component.hooks = hookNames.unique(
        own.flatMap((object) => methodsOf(object, problems).map((hook) => bound(hook, object))),
      );
      objects.set(component, own);
      for (const object of own) byObject.set(object, component);
    }
    byWrapper.set(wrapper, component);
    const type = classOf(own[0]);
    const after = type ? readAfter(type, problems).flatMap(({ token }) => byToken(token, wrapper)) : [];
    edges.set(component, [...(edges.get(component) ?? []), ...injectedInto(wrapper), ...after]);
  }

  const done = new Set<Component>();
  const entered = new Set<Component>();
  const connect = (component: Component): void => {
    entered.add(component);
    for (const wrapper of edges.get(component) ?? []) {
      const dependency = byWrapper.get(wrapper);
      if (dependency && !entered.has(dependency)) connect(dependency);
      // One that is entered and not done closes a cycle, which Nest allows through forwardRef.
      if (dependency && done.has(dependency)) component.dependOn(dependency);
      else if (dependency) component.lazyDependencies.push(dependency);
    }
    done.add(component);
  };
  for (const component of components) if (!entered.has(component)) connect(component);

  checkOrders(components, problems);
  throwProblems(problems);
  const firstByToken = new Map([...byWrapper].reverse().map(([{ token }, component]) => [token, component]));
  return { modules, components, objects, byWrapper, byToken: firstByToken };
}

/** Whether it is Nest's own module, or ours. */
function isPlumbing(module: NestModule): boolean {
  return module.name === 'InternalCoreModule' || module.providers.has(Lifecycle);
}

export function injectedInto(wrapper: Wrapper): Wrapper[] {
  // Nest's types promise arrays that it makes only when there is something to put in them.
  const parameters = (wrapper.getCtorMetadata() as (Wrapper | undefined)[] | undefined) ?? [];
  const properties = (wrapper.getPropertiesMetadata() as { wrapper: Wrapper }[] | undefined) ?? [];
  const enhancers = (wrapper.getEnhancersMetadata() as Wrapper[] | undefined) ?? [];
  return [...parameters, ...properties.map((property) => property.wrapper), ...enhancers].filter(
    (other) => other !== undefined,
  );
}

/** The objects that live as long as the app. */
function objectsOf(wrapper: Wrapper, problems: Problems, { preview }: { preview?: boolean }): object[] {
  if (wrapper.isAlias) return [];
  if (!wrapper.isDependencyTreeStatic()) {
    const [hook] = wrapper.metatype && !wrapper.inject ? readHooks(wrapper.metatype, problems) : [];
    if (hook) {
      const message =
        `${hook.name} is a lifecycle hook, but ${nameOf(wrapper.token)} is request-scoped, or injects something that is, ` +
        'so no instance lives as long as the app. Move the hook to a singleton provider.';
      problems.push(new TidewellError('TIDEWELL_BAD_HOOK', message));
    }
    return [];
  }
  // In a preview, each class has one instance whose constructor has not run.
  const all: unknown[] =
    wrapper.isTransient && !preview
      ? wrapper.getStaticTransientInstances().map((context) => context?.instance)
      : [wrapper.instance];
  return all.filter((instance): instance is object => typeof instance === 'object' && instance !== null);
}

function bound(hook: Hook, object: object): Hook {
  return { ...hook, run: (_, context, subject) => hook.run(object, context, subject) };
}
