import type { DependencyContainer } from 'tsyringe';
import { nextTurn } from '../common/async/waits.js';
import { TidewellError, type Problems } from '../common/errors.js';
import { nameOf, type Token } from '../common/tokens.js';
import type { Component } from '../lifecycle/graph/component.js';
import { checkOrders } from '../lifecycle/graph/shutdown-order.js';
import { Catalogue, type ListedProvider } from './instances/catalogue.js';
import type { Instance } from './instances/instance.js';
import { dependOnAll, Instances } from './instances/instances.js';
import { instantiate } from './instances/instantiate.js';
import { scopedProxy } from './instances/proxies.js';
import { methodsOf, type Found } from './read/definition.js';
import type { Linked } from './resolve/link.js';
import { wire, type BuiltIns, type Sources } from './resolve/wiring.js';
import { Bridge } from './tsyringe/bridge.js';
import { passScopedToChildren, registrationsOf, type Registration } from './tsyringe/internals.js';

/** What the container asks of the running app. */
export interface RunningApp {
  /** An instance was made ahead of its turn, or was not planned at all. */
  readonly constructed: (component: Component) => void;
  readonly warn: (message: string) => void;
  /** The current scope's instance of a request-scoped provider. */
  readonly inScope: (node: Linked) => unknown;
}

/** Turns a root module into a checked graph of instances that are yet to be constructed. */
export class Container {
  readonly instances: Instances;
  readonly catalogue: Catalogue;
  readonly builtIns: BuiltIns;
  /** The user's own tsyringe container, which is only ever read. */
  readonly given: DependencyContainer | undefined;
  readonly #app: RunningApp;
  /** The async factories that are under way. */
  readonly #awaited: Set<Promise<unknown>> = new Set();
  /** Whether a factory of the user's container may resolve the product of one of ours. */
  readonly #hasFactories: boolean;
  /** The names that have been warned of. */
  readonly #missed: Set<string> = new Set();
  #bridge: Bridge | undefined;

  constructor(sources: Sources, app: RunningApp, problems: Problems) {
    this.builtIns = sources.builtIns;
    this.given = sources.container;
    this.#app = app;
    this.instances = new Instances({
      builtIn: (token) => token && this.builtIns.get(token)?.(),
      callFactory: (instance, factory) => callFactory(this.#bridged, instance, factory),
      madeEarly: app.constructed,
      beforeFactory: () => (this.#hasFactories ? this.#factoriesSettled() : undefined),
      awaited: (product) => this.#hasFactories && this.#awaited.add(product),
    });
    const wiring = wire(sources, problems);
    const nodes = wiring?.nodes ?? [];
    const isOwnFactory = ({ definition }: Linked): boolean =>
      definition.recipe === 'useFactory' && !definition.takesContainer;
    this.#hasFactories = this.given !== undefined && nodes.some(isOwnFactory);
    this.catalogue = new Catalogue(wiring, instantiate(nodes, this.instances, this.#proxyOf), this.given);
    checkOrders(this.instances.all, problems);
  }

  /** Resolves whatever `get` does, and then what the user's container has. */
  get tsyringe(): DependencyContainer {
    return this.#bridged.container;
  }

  get(token: Token): unknown {
    const builtIn = this.builtIns.get(token);
    if (builtIn && this.catalogue.listed(token).length === 0) return builtIn();
    return this.#valueOf(this.catalogue.single(token, `get(${nameOf(token)}) has nothing to return`));
  }

  findProvider(token: Token): Component {
    return this.catalogue.single(token, `waitFor() cannot wait for ${nameOf(token)}`).instance;
  }

  /** What the app's tsyringe container resolves one of the user's registrations with. */
  registrationFor(token: unknown, original: Registration): Registration {
    const entry = this.catalogue.registered(original);
    if (entry) return this.#bridged.own(() => this.#valueOf(entry));
    const copy = this.#bridged.copy(token, original);
    copy.instance ??= original.instance;
    return copy;
  }

  get #bridged(): Bridge {
    if (this.#bridge) return this.#bridge;
    this.#bridge = new Bridge(
      {
        lookUp: (token) => this.#lookUp(token as Token),
        adopt: (found, used) => this.instances.adopt(found, used),
        missed: (found) => this.#warnOfHooks(found),
        // Only what the app is being made of can have hooks.
        enter: (make) => make(),
      },
      this.given,
    );
    const isListed = (token: unknown): boolean => this.catalogue.listed(token as Token).length > 0;
    if (this.given) passScopedToChildren(this.#bridge.container, this.given, isListed);
    return this.#bridge;
  }

  #warnOfHooks({ name, value, provenance }: Found): void {
    if (provenance === 'borrowed' || this.#missed.has(name) || this.instances.owners.has(value)) return;
    if (methodsOf(value, []).length === 0) return;
    this.#missed.add(name);
    this.#app.warn(
      `The hooks of ${name} are not run, as nothing needed it when the app was constructed. Inject it into a provider or a module.`,
    );
  }

  #lookUp(token: Token): Registration[] {
    const listed = this.catalogue.listed(token);
    if (listed.length > 0) return listed.map((entry) => this.#bridged.own(() => this.#valueOf(entry)));
    const builtIn = this.builtIns.get(token);
    if (builtIn) return [this.#bridged.own(builtIn)];
    return registrationsOf(this.given, token).map((original) => this.registrationFor(token, original));
  }

  #valueOf({ instance, scoped }: ListedProvider): unknown {
    if (!this.#bridge?.isCollecting) return scoped ? this.#app.inScope(scoped) : instance.value;
    const missing = instance.makeNow();
    if (missing) throw cannotBeMade(missing);
    this.#bridge.note(instance);
    return instance.value;
  }

  readonly #proxyOf = (node: Linked): object => scopedProxy(nameOf(node.binding.token), () => this.#app.inScope(node));

  async #factoriesSettled(): Promise<void> {
    do {
      const products = [...this.#awaited];
      await Promise.allSettled(products);
      for (const product of products) this.#awaited.delete(product);
      // The factories that waited for those begin now.
      await nextTurn();
    } while (this.#awaited.size > 0);
  }
}

export function callFactory(bridge: Bridge, instance: Instance, factory: (container: unknown) => unknown): unknown {
  const { value, used } = bridge.collect(() => factory(bridge.container));
  dependOnAll(instance, used);
  return value;
}

function cannotBeMade({ name }: Instance): TidewellError {
  return new TidewellError(
    'TIDEWELL_NOT_CONSTRUCTED',
    `A factory of the container needs ${name}, which depends on that factory or is not finished. ` +
      'Break the cycle, or list the factory in a module with an inject list.',
  );
}
