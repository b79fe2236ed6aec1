import { types } from 'node:util';
import { isThenable, noop } from '../../common/async/promises.js';
import { TidewellError } from '../../common/errors.js';
import type { HookContext } from '../../common/hooks.js';
import { nameOf, type Token } from '../../common/tokens.js';
import { Component } from '../../lifecycle/index.js';
import type { Definition } from '../read/definition.js';
import type { Need } from '../read/needs.js';
import type { Edge, Linked } from '../resolve/link.js';
import { lazyProxy } from './proxies.js';

/** The callbacks through which an instance reaches the app or scope that it belongs to. */
export interface InstanceOwner {
  builtIn(token: Token | undefined): unknown;
  /** Calls a tsyringe factory, and makes the instance depend on everything that the factory resolves. */
  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown;
  /** Finds the hooks of the newly constructed object. */
  adopt(instance: Instance, definition: Definition): void;
  /** Called when `makeNow` has constructed an instance on demand, outside the scheduler. */
  madeEarly(instance: Instance): void;
  /**
   * Awaited before a tsyringe factory runs. Such a factory resolves synchronously, so async factories must finish
   * first.
   */
  beforeFactory?(): Promise<void> | undefined;
  /** Called with the promise of each async factory. */
  awaited(product: Promise<unknown>, instance: Instance): void;
  /** Called before each attempt of a factory that has a `timeout` or `retry`. */
  attempting?(instance: Instance): void;
}

export interface Plan {
  readonly definition: Definition;
  readonly edges: readonly Edge[];
}

type Transformer = { transform(value: unknown, ...args: readonly unknown[]): unknown };
type Make = ((...values: unknown[]) => unknown) & (new (...values: unknown[]) => unknown);

/** One instance of a provider, as a component of the app's graph or of a scope's. */
export class Instance extends Component {
  made: boolean = false;
  /** The target instance of each edge in the plan, in the same order. */
  targets: readonly Instance[] = [];
  readonly #owner: InstanceOwner;
  /** Cleared when construction begins, so that the instance does not keep the whole wiring graph in memory. */
  #plan: Plan | undefined;
  #pending: Promise<void> | undefined;
  /** The result of a factory that has a `timeout` or `retry`, once an attempt has succeeded. */
  #product: { readonly value: unknown } | undefined;

  constructor(name: string, module: string, plan: Plan, owner: InstanceOwner) {
    super(name, module);
    this.#plan = plan;
    this.#owner = owner;
    const { limits } = plan.definition;
    if (limits)
      this.factory = { kind: 'construct', name, settings: limits, run: (_, context) => this.#attemptFactory(context) };
  }

  get value(): unknown {
    if (this.made) return this.instance;
    throw new TidewellError(
      'TIDEWELL_NOT_CONSTRUCTED',
      `${this.name} was used before it was constructed. Await app.init() or app.start() first. ` +
        'Use a forwardRef that closes a cycle in a hook or a method, not in a constructor.',
    );
  }

  override construct(): Promise<void> | undefined {
    // Keep a result even if it arrived after the timeout, so that it can be stopped.
    if (this.#product) return this.#make();
    // An earlier `makeNow` failed, and its caller may have swallowed the error.
    if (this.failure) throw this.failure.error;
    const turn = this.#plan?.definition.takesContainer ? this.#owner.beforeFactory?.() : undefined;
    return turn ? turn.then(() => this.#make()) : this.#make();
  }

  /**
   * Constructs this instance and its dependencies synchronously. Returns undefined on success, or else the first
   * instance that is async or is still being constructed.
   */
  makeNow(): Instance | undefined {
    if (this.failure) throw this.failure.error;
    if (this.made) return undefined;
    if (!this.#plan || this.factory) return this;
    for (const dependency of this.dependencies) {
      const missing = (dependency as Instance).makeNow();
      if (missing) return missing;
    }
    const pending = this.#make();
    // A rejection is reported later, when `construct()` returns the same promise.
    pending?.catch(noop);
    if (pending) return this;
    this.#owner.madeEarly(this);
    return undefined;
  }

  #make(): Promise<void> | undefined {
    try {
      return this.#plan ? this.#build(this.#plan) : this.#pending;
    } catch (error) {
      this.failure ??= { error };
      throw error;
    }
  }

  #build({ definition, edges }: Plan): Promise<void> | undefined {
    const { recipe, use, needs, takesContainer } = definition;
    const args = this.#product ? [] : this.#argumentsFor(needs, edges);
    this.#plan = undefined;
    this.targets = [];

    if (this.#product) return this.#keep(this.#product.value, definition);
    if (recipe === 'useValue' || recipe === 'found') return this.#keep(use, definition);
    if (recipe === 'useExisting') return this.#keep(args[0], definition);
    const make = use as Make;
    if (recipe === 'useClass') return this.#keep(new make(...args), definition);
    // As in tsyringe, a promise from a tsyringe factory is injected as it is, not awaited.
    if (takesContainer) return this.#keep(this.#owner.callFactory(this, make), definition);
    const product = make(...args);
    if (!isPromise(product)) return this.#keep(product, definition);
    this.#pending = Promise.resolve(product).then((value) => this.#keep(value, definition));
    this.#owner.awaited(this.#pending, this);
    return this.#pending;
  }

  /** One attempt of a factory that has a `timeout` or `retry`. */
  #attemptFactory(context: HookContext): unknown {
    const { definition, edges } = this.#plan as Plan;
    const remember = (value: unknown): void => {
      this.#product = { value };
    };
    this.#owner.attempting?.(this);
    const product = (definition.use as Make)(...this.#argumentsFor(definition.needs, edges), context);
    return isPromise(product) ? Promise.resolve(product).then(remember) : remember(product);
  }

  #keep(instance: unknown, definition: Definition): undefined {
    this.instance = instance;
    this.made = true;
    this.#owner.adopt(this, definition);
  }

  #argumentsFor(needs: readonly Need[], edges: readonly Edge[]): unknown[] {
    const args = needs.map((need): unknown => (need.all ? [] : this.#owner.builtIn(need.token)));
    edges.forEach(({ need, position, lazy, transformer }, index) => {
      if (position < 0) return;
      const target = this.targets[index] as Instance;
      const given = lazy ? lazyProxy(() => target.value) : target.value;
      if (transformer)
        args[position] = (given as Transformer).transform(args[position], ...(need.transform?.args ?? []));
      else if (need.all) (args[position] as unknown[]).push(given);
      else args[position] = given;
    });
    return args;
  }
}

/**
 * Stricter than `isThenable`. A proxy mock has a `then` that never calls back, and a Fastify instance is thenable too.
 */
function isPromise(value: unknown): value is PromiseLike<unknown> {
  return types.isPromise(value) || (!types.isProxy(value) && isThenable(value) && 'catch' in value);
}

export function instanceName({ binding, definition }: Linked): string {
  return nameOf(binding.multi && definition.recipe === 'useClass' ? definition.use : binding.token);
}
