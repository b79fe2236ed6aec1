import { throwProblems, type Problems } from '../../common/errors.js';
import { HookNames } from '../../common/hook-names.js';
import type { Hook } from '../../common/hooks.js';
import { nameOf, type Class } from '../../common/tokens.js';
import { classOf } from '../../decorators/read-hooks.js';
import type { Component } from '../../lifecycle/index.js';
import { withConventions } from '../read/conventions.js';
import { methodsOf, type AddedHook, type Definition } from '../read/definition.js';

/** Gives each object's hooks to one component, however many tokens lead to the object. */
export class HookOwners {
  /** An object that is borrowed from outside has none. */
  readonly #owners: Map<unknown, Component | undefined> = new Map();
  readonly #outer: HookOwners | undefined;
  readonly #names: HookNames = new HookNames();

  /** What `outer` has an owner for gets no hooks here. */
  constructor(outer?: HookOwners) {
    this.#outer = outer;
  }

  has(object: unknown): boolean {
    return this.#owners.has(object) || (this.#outer?.has(object) ?? false);
  }

  of(object: unknown): Component | undefined {
    return this.#owners.get(object);
  }

  borrow(object: unknown): void {
    if (!this.has(object)) this.#owners.set(object, undefined);
  }

  /** Assigns what can be known before anything is constructed. */
  plan(component: Component, { recipe, use, methods, added }: Definition): void {
    if (recipe === 'useClass') {
      const all = withConventions(methods.concat(added), (use as Class).prototype as object, nameOf(use));
      component.hooks = this.#names.unique(all);
    } else if (recipe === 'useValue') {
      const owner = this.#claim(component, use);
      this.add(owner ?? component, owner === component ? methods.concat(added) : added);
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
  adopt(component: Component, definition: Definition): void {
    const { recipe } = definition;
    const { instance } = component;
    const isMade = recipe === 'useClass' || recipe === 'useFactory' || recipe === 'found';
    if (!isMade || Object(instance) !== instance) return;
    const owner = this.#claim(component, instance);
    if (owner !== component) keepAddedOnly(component, owner);
    else this.#search(component, definition);
  }

  /** Adds the hooks that only the object itself shows. */
  #search(component: Component, { recipe, mayBeShared }: Definition): void {
    const { instance, hooks } = component;
    const problems: Problems = [];
    const known = recipe === 'useClass' ? hooks : methodsOf(instance, problems).concat(hooks);
    throwProblems(problems);
    const type = classOf(instance);
    const all = mayBeShared
      ? known
      : withConventions(known, instance as object, type && type !== Object ? nameOf(type) : component.name);
    if (all !== hooks)
      component.hooks = all.flatMap((hook) => (hooks.includes(hook) ? hook : this.#names.unique([hook])));
  }

  /** A later component of the same object comes to depend on the first, which keeps its own dependents in order. */
  #claim(component: Component, instance: unknown): Component | undefined {
    if (Object(instance) !== instance) return component;
    if (!this.has(instance)) {
      this.#owners.set(instance, component);
      return component;
    }
    const owner = this.of(instance);
    if (owner && owner !== component && !component.dependencies.includes(owner)) component.dependOn(owner);
    return owner;
  }
}

/** Its object is another's, which runs the object's own hooks. */
function keepAddedOnly(component: Component, owner: Component | undefined): void {
  const isOwn = (hook: Hook): boolean => 'source' in hook && !owner?.hooks.some((other) => sameSource(hook, other));
  component.hooks = component.hooks.filter(isOwn);
}

function sameSource(hook: Hook, other: Hook): boolean {
  return 'source' in hook && hook.kind === other.kind && hook.source === (other as AddedHook).source;
}
