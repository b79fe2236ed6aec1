import { begin, type Pending, type Steps } from '../../common/async/steps.js';
import { throwProblems, TidewellError, type Problems } from '../../common/errors.js';
import { nameOf, type Token } from '../../common/tokens.js';
import type { Container } from '../../container/container.js';
import type { Instance, Plan } from '../../container/instances/instance.js';
import { Instances } from '../../container/instances/instances.js';
import { checkScopedHooks } from '../../container/resolve/lifetimes.js';
import type { Linked } from '../../container/resolve/link.js';
import { ScopeBridge } from '../../container/tsyringe/scope-bridge.js';
import { reachable, USES, type Component } from '../../lifecycle/index.js';

interface Needs {
  readonly container: Container;
  readonly values: ReadonlyMap<Token, unknown>;
  /** Throws if the scope is no longer open to new instances. */
  readonly beforeAdding: (name: string) => void;
  /** Throws if any of the instances, or of their dependencies, has failed or still has a start hook to run. */
  readonly requireStarted: (instances: readonly Instance[]) => void;
  readonly runFactory: (instance: Instance, construct: () => void) => Steps<unknown>;
}

/** The instances of one scope. Each is planned when it is first asked for. */
export class ScopeInstances {
  readonly #needs: Needs;
  readonly #instances: Instances;
  readonly #byNode: Map<Linked, Instance> = new Map();
  /** Instances from Tidewell's `useFactory`, not tsyringe's. Their hooks can be checked only once the factory has a result. */
  readonly #unchecked: Set<Instance> = new Set();
  /** The async factories that are under way. */
  readonly #constructions: Map<Instance, Promise<unknown>> = new Map();
  #tsyringe: ScopeBridge | undefined;

  constructor(needs: Needs) {
    const { container } = needs;
    this.#needs = needs;
    this.#instances = new Instances(
      {
        builtIn: (token) => token && container.builtIns.get(token)?.(),
        callFactory: (instance, factory) => this.tsyringe.callFactory(instance, factory),
        madeEarly: (instance) => this.#constructed(instance),
        awaited: (product, instance) => this.#await(instance, product),
      },
      container.instances,
    );
  }

  get all(): readonly Instance[] {
    return this.#instances.all;
  }

  get tsyringe(): ScopeBridge {
    const { catalogue, builtIns, tsyringe: app } = this.#needs.container;
    this.#tsyringe ??= new ScopeBridge({
      ...this.#needs,
      catalogue,
      builtIns,
      app,
      instances: this.#instances,
      instanceOf: (node) => this.of(node),
      makeNow: (instance) => this.makeNow(instance),
    });
    return this.#tsyringe;
  }

  /** Returns the scope's instance of a provider. On first use, plans the instance and its dependencies. */
  of(node: Linked): Instance {
    return this.#byNode.get(node) ?? this.#plan(node, this.#byNode);
  }

  /** Constructs an instance synchronously, and returns its value even if its start hook has not run yet. */
  makeNow(instance: Instance): unknown {
    const missing = [...this.neededFor([instance])].map((each) => each.makeNow()).find((each) => each !== undefined);
    if (missing) throw notReady(missing.name, 'its constructor or async factory');
    return instance.instance;
  }

  /** Returns `wanted` and all their dependencies, including those injected through a lazy proxy. */
  neededFor(wanted: readonly Instance[]): Set<Instance> {
    return reachable<Component>(wanted, USES) as Set<Instance>;
  }

  /** Constructs an instance whose dependencies are constructed. An error is stored in `instance.failure`, not thrown. */
  construct(instance: Instance): Pending {
    const isUnderWay = this.#constructions.has(instance);
    if (instance.state !== 'idle' || isUnderWay) return this.#constructions.get(instance);
    if (instance.factory) {
      const attempts = begin(this.#needs.runFactory(instance, () => this.#make(instance)));
      if (attempts) this.#trackConstruction(instance, attempts);
    } else {
      this.#make(instance);
    }
    return this.#constructions.get(instance);
  }

  get isConstructing(): boolean {
    return this.#constructions.size > 0;
  }

  get constructions(): Promise<unknown>[] {
    return [...this.#constructions.values()];
  }

  #await(instance: Instance, product: Promise<unknown>): void {
    const fail = (error: unknown): void => {
      instance.failure = { error };
    };
    this.#trackConstruction(instance, product.then(() => this.#constructed(instance)).catch(fail));
  }

  #trackConstruction(instance: Instance, construction: Promise<unknown>): void {
    this.#constructions.set(instance, construction);
    void construction.then(() => this.#constructions.delete(instance));
  }

  #make(instance: Instance): void {
    try {
      if (!instance.construct()) this.#constructed(instance);
    } catch (error) {
      instance.failure ??= { error };
    }
  }

  #constructed(instance: Instance): void {
    if (!instance.made) throw notReady(instance.name, 'its constructor');
    // Without a start hook, the constructor or factory may have acquired resources, so the instance already needs a stop.
    instance.needsStop = !instance.has('start');
    instance.state = 'constructed';
    if (!this.#unchecked.delete(instance)) return;
    const problems: Problems = [];
    checkScopedHooks(instance.name, instance.hooks, problems);
    throwProblems(problems);
  }

  #plan(node: Linked, known: Map<Linked, Instance>): Instance {
    const { container, values, beforeAdding } = this.#needs;
    const { token } = node.binding;
    const { recipe, added } = node.definition;
    beforeAdding(nameOf(token));
    const isGiven = values.has(token);
    if (recipe === 'supplied' && !isGiven) throw notSupplied(token);
    // Plan the dependencies first, so that a missing value leaves nothing half planned.
    const transients = new Map<Linked, Instance>();
    const edges = isGiven ? [] : node.edges;
    const targetOf = (target: Linked): Instance => {
      if (target.lifetime === 'singleton') return container.catalogue.sharedOf(target) as Instance;
      return target.lifetime === 'transient'
        ? (transients.get(target) ?? this.#plan(target, transients))
        : this.of(target);
    };
    const early = edges.map(({ target, lazy }) => (lazy ? undefined : targetOf(target)));
    // A dependency's lazy edge may have led back to this node and planned it already.
    const planned = known.get(node);
    if (planned) return planned;

    const instance = isGiven
      ? this.#instances.addBorrowed(node, values.get(token))
      : this.#instances.add(node, planOf(node));
    known.set(node, instance);
    instance.targets = edges.map(({ target }, index) => early[index] ?? targetOf(target));
    instance.targets.forEach((target, index) => {
      // Add no edges to the app's singletons, which must not record short-lived dependents.
      if (this.all[target.index] !== target) return;
      if (early[index]) instance.dependOn(target);
      else instance.lazyDependencies.push(target);
    });
    if (recipe === 'useExisting' || recipe === 'supplied') this.#instances.owners.add(instance, added);
    if (recipe === 'useFactory' && !node.binding.tsyringe) this.#unchecked.add(instance);
    return instance;
  }
}

function planOf(node: Linked): Plan {
  const { definition, edges, lifetime } = node;
  return definition.takesContainer && lifetime === 'transient'
    ? { definition: { ...definition, mayBeShared: true }, edges }
    : node;
}

export function notReady(instanceName: string, step: string): TidewellError {
  const name = instanceName.replace(/#\d+$/, '');
  return new TidewellError(
    'TIDEWELL_NOT_CONSTRUCTED',
    `${name} was used before ${step} had run in this scope. First await scope.resolve(${name}), or scopes.current.resolve(${name}). ` +
      'If the provider is transient, use the instance that resolve() returns.',
  );
}

function notSupplied(token: Token): TidewellError {
  const name = nameOf(token);
  return new TidewellError(
    'TIDEWELL_MISSING_VALUE',
    `This scope was given no value for ${name}. Open it with scopes.run(work, { values: [[${name}, value]] }), or return that pair from the "values" option of requestScope().`,
  );
}
