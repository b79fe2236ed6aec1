import { noop } from '../common/async/promises.js';
import { nextTurn } from '../common/async/waits.js';
import type { Problems } from '../common/errors.js';
import { nameOf, type Token } from '../common/tokens.js';
import { checkOrders, type Component } from '../lifecycle/index.js';
import { Catalogue } from './instances/catalogue.js';
import { Instances } from './instances/instances.js';
import { instantiate } from './instances/instantiate.js';
import { scopedProxy } from './instances/proxies.js';
import type { Linked } from './resolve/link.js';
import { wire, type BuiltIns, type Sources } from './resolve/wiring.js';
import { AppBridge } from './tsyringe/app-bridge.js';

/** The callbacks through which the container reaches the running app. */
export interface RunningApp {
  /** Reports an instance that was constructed on demand, before the start reached it, or that tsyringe created. */
  readonly constructed: (component: Component) => void;
  readonly warn: (message: string) => void;
  /** Resolves when the provider is constructed. Rejects once it can no longer be constructed. */
  readonly whenConstructed: (component: Component) => Promise<void>;
  /** The current scope's instance of a request-scoped provider. */
  readonly inScope: (node: Linked) => unknown;
}

/** Turns a root module into a checked graph of instances that are yet to be constructed. */
export class Container {
  readonly instances: Instances;
  readonly catalogue: Catalogue;
  readonly builtIns: BuiltIns;
  readonly tsyringe: AppBridge;
  /** Warnings about wiring that is probably wrong, but does not keep the app from running. */
  readonly warnings: readonly string[];
  readonly #app: RunningApp;
  /** The promises of the async factories that have begun. tsyringe factories wait for these. */
  readonly #factoryPromises: Set<Promise<unknown>> = new Set();
  /**
   * Whether the app has both a tsyringe container and Tidewell factories, whose results a tsyringe factory may need.
   */
  readonly #mixesFactories: boolean;

  constructor(sources: Sources, app: RunningApp, problems: Problems) {
    this.builtIns = sources.builtIns;
    this.#app = app;
    this.instances = new Instances({
      builtIn: (token) => token && this.builtIns.get(token)?.(),
      callFactory: (instance, factory) => this.tsyringe.callFactory(instance, factory),
      madeEarly: app.constructed,
      beforeFactory: () => (this.#mixesFactories ? this.#factoriesSettled() : undefined),
      awaited: (product) => this.#mixesFactories && this.#factoryPromises.add(product),
      attempting: (instance) =>
        this.#mixesFactories && this.#factoryPromises.add(app.whenConstructed(instance).catch(noop)),
    });
    const wiring = wire(sources, problems);
    const nodes = wiring?.nodes ?? [];
    this.warnings = [...new Set(nodes.flatMap(({ definition }) => definition.warning ?? []))];
    const isOwnFactory = ({ definition }: Linked): boolean =>
      definition.recipe === 'useFactory' && !definition.takesContainer;
    this.#mixesFactories = sources.container !== undefined && nodes.some(isOwnFactory);
    this.catalogue = new Catalogue(wiring, instantiate(nodes, this.instances, this.#proxyOf), sources);
    const { instances, catalogue, builtIns } = this;
    this.tsyringe = new AppBridge({ ...app, instances, catalogue, builtIns, given: sources.container });
    checkOrders(this.instances.all, problems);
  }

  get(token: Token): unknown {
    const builtIn = this.builtIns.get(token);
    if (builtIn && this.catalogue.listed(token).length === 0) return builtIn();
    return this.tsyringe.valueFor(this.catalogue.single(token, `get(${nameOf(token)}) has nothing to return`));
  }

  findProvider(token: Token, complaint: string): Component {
    return this.catalogue.single(token, complaint).instance;
  }

  readonly #proxyOf = (node: Linked): object => scopedProxy(nameOf(node.binding.token), () => this.#app.inScope(node));

  async #factoriesSettled(): Promise<void> {
    do {
      const products = [...this.#factoryPromises];
      await Promise.allSettled(products);
      for (const product of products) this.#factoryPromises.delete(product);
      // Let the factories that depend on the settled ones begin, so that the next round waits for them too.
      await nextTurn();
    } while (this.#factoryPromises.size > 0);
  }
}
