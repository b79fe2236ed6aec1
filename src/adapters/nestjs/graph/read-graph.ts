import { ApplicationConfig, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { TidewellError, type Problems } from '../../../common/errors.js';
import { HookNames } from '../../../common/hook-names.js';
import type { Hook } from '../../../common/hooks.js';
import { addTo } from '../../../common/maps.js';
import { UniqueNames } from '../../../common/text.js';
import { nameOf } from '../../../common/tokens.js';
import { methodsOf } from '../../../container/read/definition.js';
import { readAfter } from '../../../container/read/needs.js';
import { classOf, readHooks } from '../../../decorators/read-hooks.js';
import { Lifecycle } from '../../../host/lifecycle.js';
import { checkOrders, Component } from '../../../lifecycle/index.js';
import {
  classWrapperOf,
  injectedInto,
  isFactory,
  isRequestScoped,
  objectsOf,
  wrappersOf,
  type NestModule,
  type Wrapper,
} from '../internals.js';

/** Nest adds these providers to every module. They would only clutter a diagram. */
const PLUMBING_PROVIDERS: readonly unknown[] = [ModuleRef, ApplicationConfig];

export interface NestGraph {
  readonly modules: readonly NestModule[];
  readonly components: readonly Component[];
  readonly objects: ReadonlyMap<Component, readonly object[]>;
  /** Providers whose value is a function, such as a Knex instance. They have no hooks. */
  readonly functions: ReadonlyMap<Component, unknown>;
  readonly byWrapper: ReadonlyMap<Wrapper, Component>;
  /** If several modules provide a token, the first wins. All instances of a transient provider share one component. */
  readonly byToken: ReadonlyMap<unknown, Component>;
  readonly problems: Problems;
}

export interface ReadOptions {
  readonly isPreview?: boolean;
  /** Set if construction was interrupted: the providers that Nest began to construct, and whether each succeeded. */
  readonly made?: ReadonlyMap<Wrapper, boolean>;
}

/** Turns the providers, controllers and enhancers that Nest has constructed into components, with Nest's own edges. */
export function readGraph(container: ModulesContainer, options: ReadOptions = {}): NestGraph {
  const problems: Problems = [];
  const names = new UniqueNames();
  const hookNames = new HookNames();
  const components: Component[] = [];
  const byWrapper = new Map<Wrapper, Component>();
  const byObject = new Map<unknown, Component>();
  const objects = new Map<Component, object[]>();
  const firstByToken = new Map<unknown, Component>();
  const functions = new Map<Component, unknown>();
  const edges = new Map<Component, Wrapper[]>();
  const modules = [...container.values()].filter((module) => !isPlumbing(module));
  const wrappers = modules.flatMap(wrappersOf).filter(({ token }) => !PLUMBING_PROVIDERS.includes(token));

  // Built on demand, because only @DependsOn needs this index and few apps use that decorator.
  let wrappersByToken: Map<unknown, Wrapper[]> | undefined;
  const byToken = (token: unknown, asker: Wrapper): Wrapper[] => {
    wrappersByToken ??= groupByToken([...container.values()].flatMap(wrappersOf));
    const found = wrappersByToken.get(token);
    if (found) return found;
    const message = `${nameOf(asker.token)} has @DependsOn(${nameOf(token)}), which no module provides. Add it to a module's providers.`;
    problems.push(new TidewellError('TIDEWELL_MISSING_PROVIDER', message));
    return [];
  };

  for (const wrapper of wrappers) {
    refuseScopedHooks(wrapper, problems);
    // On Nest 10.4 and 11.0, reading the instance of a factory that has failed overflows the stack.
    const hasInstance = isMade(wrapper, options);
    const own = hasInstance ? objectsOf(wrapper, options) : [];
    // Tokens that resolve to the same instance share one component.
    let component = own.length === 1 ? byObject.get(own[0]) : undefined;
    if (!component) {
      component = new Component(names.take(nameOf(wrapper.token)), wrapper.host?.name ?? '');
      component.index = components.length;
      components.push(component);
      component.hooks = hookNames.unique(
        own.flatMap((object) => methodsOf(object, problems).map((hook) => bound(hook, object))),
      );
      objects.set(component, own);
      if (hasInstance && !wrapper.isAlias && typeof wrapper.instance === 'function')
        functions.set(component, wrapper.instance);
      for (const object of own) byObject.set(object, component);
    }
    byWrapper.set(wrapper, component);
    if (!firstByToken.has(wrapper.token)) firstByToken.set(wrapper.token, component);
    const type = classOf(own[0]);
    const after = type ? readAfter(type, problems).flatMap(({ token }) => byToken(token, wrapper)) : [];
    edges.set(component, (edges.get(component) ?? []).concat(injectedInto(wrapper), after));
  }

  const done = new Set<Component>();
  const entered = new Set<Component>();
  const connect = (component: Component): void => {
    entered.add(component);
    for (const wrapper of edges.get(component) ?? []) {
      const dependency = byWrapper.get(wrapper);
      if (dependency && !entered.has(dependency)) connect(dependency);
      // A dependency that is entered but not done is part of a cycle, which Nest allows through forwardRef.
      if (dependency && done.has(dependency)) component.dependOn(dependency);
      else if (dependency) component.lazyDependencies.push(dependency);
    }
    done.add(component);
  };
  for (const component of components) if (!entered.has(component)) connect(component);

  checkOrders(components, problems);
  return { modules, components, objects, functions, byWrapper, byToken: firstByToken, problems };
}

export function componentsOf({ byWrapper }: NestGraph, wrappers: readonly Wrapper[]): Component[] {
  return wrappers.flatMap((wrapper) => byWrapper.get(wrapper) ?? []);
}

function groupByToken(wrappers: readonly Wrapper[]): Map<unknown, Wrapper[]> {
  const groups = new Map<unknown, Wrapper[]>();
  for (const wrapper of wrappers) addTo(groups, wrapper.token, wrapper);
  return groups;
}

/** Whether the module is Nest's internal core module or LifecycleModule. */
function isPlumbing(module: NestModule): boolean {
  return module.name === 'InternalCoreModule' || module.providers.has(Lifecycle);
}

/**
 * Whether Nest has constructed the provider, so that a rollback may call its destroy methods. In packages such as TypeORM,
 * the module class closes the connection that the module's factory made, and would throw without it. So a module class
 * with factories counts only if at least one factory began, and all that began succeeded.
 */
function isMade(wrapper: Wrapper, { made }: ReadOptions): boolean {
  const { host, metatype } = wrapper;
  if (!made || !metatype) return true;
  const factories = host && wrapper === classWrapperOf(host) ? wrappersOf(host).filter(isFactory) : [];
  const begun = factories.filter((factory) => made.has(factory));
  const hasNothingToClose = factories.length > 0 && begun.length === 0;
  return !hasNothingToClose && [wrapper, ...begun].every((each) => made.get(each));
}

function refuseScopedHooks(wrapper: Wrapper, problems: Problems): void {
  if (!wrapper.metatype || isFactory(wrapper) || !isRequestScoped(wrapper)) return;
  const [hook] = readHooks(wrapper.metatype, problems);
  if (!hook) return;
  const message =
    `${hook.name} is a lifecycle hook, but ${nameOf(wrapper.token)} is request-scoped, or injects something that is, ` +
    'so no instance lives as long as the app. Move the hook to a singleton provider.';
  problems.push(new TidewellError('TIDEWELL_BAD_HOOK', message));
}

function bound(hook: Hook, object: object): Hook {
  return { ...hook, run: (_, context, subject) => hook.run(object, context, subject) };
}
