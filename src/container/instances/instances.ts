import { TidewellError } from '../../common/errors.js';
import { UniqueNames } from '../../common/text.js';
import { borrowed, definitionOf, type Found } from '../read/definition.js';
import type { Linked } from '../resolve/link.js';
import { HookOwners } from './hook-owners.js';
import { Instance, instanceName, type InstanceOwner, type Plan } from './instance.js';

/** A graph may have `MOST_TRANSIENTS` transient instances, plus `TRANSIENTS_EACH` for each other instance. */
const MOST_TRANSIENTS: number = 100_000;
const TRANSIENTS_EACH: number = 10;

/** The instances of the app, or of a scope. */
export class Instances {
  readonly all: Instance[] = [];
  readonly owners: HookOwners;
  readonly #names: UniqueNames = new UniqueNames();
  readonly #owner: InstanceOwner;
  #transients: number = 0;

  /**
   * For a scope, `outer` is the app's instances. The scope does not run the hooks of objects that belong to the app.
   */
  constructor(owner: Omit<InstanceOwner, 'adopt'>, outer?: Instances) {
    this.owners = new HookOwners(outer?.owners);
    const adopt: InstanceOwner['adopt'] = (instance, definition) => this.owners.adopt(instance, definition);
    this.#owner = Object.assign(owner, { adopt });
  }

  add(node: Linked, plan: Plan = node): Instance {
    if (node.lifetime === 'transient') this.#countTransient(node);
    return this.#add(instanceName(node), node.binding.module.name, plan);
  }

  /** Adds an instance for an existing value, whose own hooks are not run. */
  addBorrowed(node: Linked, value: unknown): Instance {
    return this.add(node, { definition: borrowed(value), edges: [] });
  }

  /**
   * Returns the instance for an object that tsyringe resolved. A new object gets an instance that depends on `used`.
   */
  adopt(found: Found, used: readonly Instance[]): Instance | undefined {
    const { value, name } = found;
    if (this.owners.has(value)) return this.owners.of(value) as Instance | undefined;
    const instance = this.#add(name, 'the container', { definition: definitionOf(found), edges: [] });
    instance.dependOnAll(used);
    instance.makeNow();
    return instance;
  }

  #countTransient(node: Linked): void {
    this.#transients++;
    const others = this.all.length - this.#transients;
    if (this.#transients <= MOST_TRANSIENTS + others * TRANSIENTS_EACH) return;
    throw new TidewellError(
      'TIDEWELL_BAD_PROVIDER',
      `The graph needs more than ${MOST_TRANSIENTS} instances of transient providers, such as ${instanceName(node)}. Each consumer gets ` +
        'its own, so transients that inject transients multiply. Make some of them singletons.',
    );
  }

  #add(name: string, module: string, plan: Plan): Instance {
    const instance = new Instance(this.#names.take(name), module, plan, this.#owner);
    instance.index = this.all.length;
    this.all.push(instance);
    this.owners.plan(instance, plan.definition);
    return instance;
  }
}
