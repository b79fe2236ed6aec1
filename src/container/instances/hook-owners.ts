import { throwProblems, type Problems } from '../../common/errors.js';
import { HookNames } from '../../common/hook-names.js';
import type { Hook } from '../../common/hooks.js';
import { nameOf, type Class } from '../../common/tokens.js';
import { classOf } from '../../decorators/read-hooks.js';
import type { Component } from '../../lifecycle/index.js';
import { withConventions } from '../read/conventions.js';
import { methodsOf, type AddedHook, type Definition } from '../read/definition.js';

/** Assigns each object's hooks to one component, so that they run once even if several tokens provide the object. */
export class HookOwners {
  /** The component that runs each object's hooks. A borrowed object maps to undefined, as its hooks are not run. */
  readonly #owners: Map<unknown, Component | undefined> = new Map();
  readonly #outer: HookOwners | undefined;
  readonly #names: HookNames = new HookNames();

  /** For a scope, `outer` is the app's registry. Objects that the app already knows get no hooks in the scope. */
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

  /** Assigns the hooks that are known before construction. */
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

  /**
   * Adds hooks from a provider object, such as `onShutdown`, except those whose function the component already runs.
   */
  add(component: Component, hooks: readonly Hook[]): void {
    const fresh = hooks.filter((hook) => !component.hooks.some((other) => sameSource(hook, other)));
    component.hooks = component.hooks.concat(this.#names.unique(fresh));
  }

  /** Completes a component's hooks once its constructor or factory has produced the object. */
  adopt(component: Component, definition: Definition): void {
    const { recipe } = definition;
    const { instance } = component;
    const isMade = recipe === 'useClass' || recipe === 'useFactory' || recipe === 'found';
    if (!isMade || Object(instance) !== instance) return;
    const owner = this.#claim(component, instance);
    if (owner !== component) keepAddedOnly(component, owner);
    else this.#search(component, definition);
  }

  /** Adds the hooks that can only be found by inspecting the constructed object. */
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

  /**
   * Returns the object's owner, which is the first component to claim it. A later component is made to depend on the
   * owner, so that its own dependents also start after the object's hooks and stop before them.
   */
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

/** Another component runs the object's methods, so keep only the provider object's hooks that the owner lacks. */
function keepAddedOnly(component: Component, owner: Component | undefined): void {
  const isOwn = (hook: Hook): boolean => 'source' in hook && !owner?.hooks.some((other) => sameSource(hook, other));
  component.hooks = component.hooks.filter(isOwn);
}

function sameSource(hook: Hook, other: Hook): boolean {
  return 'source' in hook && hook.kind === other.kind && hook.source === (other as AddedHook).source;
}
