import { throwProblems, type Problems } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import { nameOf, type Class } from '../common/tokens.js';
import { classOf } from '../decorators/read-hooks.js';
import type { Component } from '../lifecycle/graph/component.js';
import { HookNames } from '../lifecycle/graph/hook-names.js';
import { hasOwnConventions, withConventions } from './conventions.js';
import { methodsOf, type AddedHook, type Definition } from './definition.js';

/** Gives each object's hooks to one component, however many tokens lead to the object. */
export class HookOwners {
  readonly #owners: Map<unknown, Component> = new Map();
  readonly #names: HookNames = new HookNames();

  /** Assigns what can be known before anything is constructed. */
  plan(component: Component, { recipe, use, methods, added }: Definition): void {
    if (recipe === 'useClass') {
      const own = added.length > 0 ? methods.concat(added) : methods;
      component.hooks = this.#names.unique(withConventions(own, (use as Class).prototype as object, nameOf(use)));
    } else if (recipe === 'useValue') {
      const owner = this.#claim(component, use);
      this.add(owner, owner === component ? methods.concat(added) : added);
    } else if (recipe === 'useFactory') {
      this.add(component, added);
    }
  }

  /** Adds long-form hooks, except those whose function the component already runs. */
  add(component: Component, hooks: readonly Hook[]): void {
    const fresh = hooks.filter((hook) => !component.hooks.some((other) => sameSource(hook, other)));
    component.hooks = component.hooks.concat(this.#names.unique(fresh));
  }

  /** Completes the hooks of what a constructor or factory has made. */
  adopt(component: Component, { recipe, use }: Definition): void {
    const { instance, hooks } = component;
    if ((recipe !== 'useClass' && recipe !== 'useFactory') || Object(instance) !== instance) return;
    const owner = this.#claim(component, instance);
    if (owner !== component) {
      component.hooks = hooks.filter(
        (hook) => 'source' in hook && !owner.hooks.some((other) => sameSource(hook, other)),
      );
      return;
    }
    // What its class has by way of conventions was found when it was planned.
    const isPlainInstance = recipe === 'useClass' && Object.getPrototypeOf(instance) === (use as Class).prototype;
    if (isPlainInstance && !hasOwnConventions(instance as object)) return;
    const problems: Problems = [];
    const known = recipe === 'useFactory' ? methodsOf(instance, problems).concat(hooks) : hooks;
    if (problems.length > 0) throwProblems(problems);
    const type = classOf(instance);
    const all = withConventions(known, instance as object, type && type !== Object ? nameOf(type) : component.name);
    if (all !== hooks)
      component.hooks = all.flatMap((hook) => (hooks.includes(hook) ? hook : this.#names.unique([hook])));
  }

  /** A later component of the same object comes to depend on the first, which keeps its own dependents in order. */
  #claim(component: Component, instance: unknown): Component {
    if (Object(instance) !== instance) return component;
    const owner = this.#owners.get(instance);
    if (!owner) this.#owners.set(instance, component);
    else if (!component.dependencies.includes(owner)) component.dependOn(owner);
    return owner ?? component;
  }
}

function sameSource(hook: Hook, other: Hook): boolean {
  return 'source' in hook && hook.kind === other.kind && hook.source === (other as AddedHook).source;
}
