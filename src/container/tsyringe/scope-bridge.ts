import type { DependencyContainer } from 'tsyringe';
import type { Token } from '../../common/tokens.js';
import type { Catalogue } from '../instances/catalogue.js';
import type { Instance } from '../instances/instance.js';
import type { Instances } from '../instances/instances.js';
import type { Provenance } from '../read/definition.js';
import type { Linked } from '../resolve/link.js';
import type { BuiltIns } from '../resolve/wiring.js';
import type { AppBridge } from './app-bridge.js';
import { Bridge } from './bridge.js';
import { lifetimeOf, registrationsOf, resolveRegistration, type Registration } from './internals.js';

interface Needs {
  readonly app: AppBridge;
  readonly catalogue: Catalogue;
  readonly builtIns: BuiltIns;
  /** The rest are the scope's. */
  readonly instances: Instances;
  readonly values: ReadonlyMap<Token, unknown>;
  readonly instanceOf: (node: Linked) => Instance;
  readonly makeNow: (instance: Instance) => unknown;
  /** Throws if the scope can take no more. */
  readonly beforeAdding: (name: string) => void;
  /** Throws unless these can be used as they are. */
  readonly requireStarted: (instances: readonly Instance[]) => void;
}

/** A scope ends while the app goes on, so it disposes of nothing that may be someone else's. */
const IN_A_SCOPE: Record<Provenance, Provenance> = {
  made: 'made',
  returned: 'value',
  value: 'borrowed',
  borrowed: 'borrowed',
};

/** A scope's instances, and behind them the app's, as a tsyringe container. */
export class ScopeBridge {
  readonly #needs: Needs;
  readonly #bridge: Bridge;

  constructor(needs: Needs) {
    const { app, instances, beforeAdding, requireStarted } = needs;
    this.#needs = needs;
    this.#bridge = new Bridge(
      {
        lookUp: (token) => this.#lookUp(token as Token),
        adopt: (found, used) => {
          const provenance = IN_A_SCOPE[found.provenance];
          if (provenance !== 'borrowed') beforeAdding(found.name);
          return instances.adopt({ ...found, provenance }, used);
        },
        enter: (make) => {
          const { value, used } = this.#bridge.collect(make);
          requireStarted(used);
          return value;
        },
      },
      app.given,
    );
  }

  get container(): DependencyContainer {
    return this.#bridge.container;
  }

  mayResolve(token: Token): boolean {
    const isClassOfTsyringe = this.#needs.app.given !== undefined && typeof token === 'function';
    return isClassOfTsyringe || this.container.isRegistered(token as string, true);
  }

  /** Has tsyringe resolve a token, and gives the instances that this led to. */
  resolve(token: Token): { value: unknown; used: Instance[] } {
    return this.#bridge.collect(() => this.container.resolve(token as string));
  }

  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown {
    return this.#bridge.callFactory(instance, factory);
  }

  #lookUp(token: Token): Registration[] {
    const { app, catalogue, builtIns, values } = this.#needs;
    const listed = catalogue.listed(token);
    const isScoped = listed.some(({ scoped }) => scoped);
    if (!isScoped && values.has(token)) return [this.#bridge.own(() => values.get(token))];
    if (isScoped)
      return listed.map(({ instance, scoped }) =>
        this.#bridge.own(() => (scoped ? this.#use(scoped) : instance.value)),
      );
    const isOfApp = listed.length > 0 || builtIns.has(token) || app.container.isRegistered(token as string);
    if (isOfApp) return registrationsOf(app.container, token).map((registration) => this.#fromApp(registration));
    return registrationsOf(app.given, token).map((original) => this.#registrationFor(token, original));
  }

  #registrationFor(token: Token, original: Registration): Registration {
    const { app, catalogue } = this.#needs;
    const node = catalogue.nodeOf(original);
    const lifetime = node?.lifetime ?? lifetimeOf(original);
    if (lifetime === 'singleton') return this.#fromApp(app.registrationFor(token, original));
    const isOnePerScope = node && (lifetime === 'container' || lifetime === 'request');
    return isOnePerScope ? this.#bridge.own(() => this.#use(node)) : this.#bridge.copy(token, original);
  }

  /** What the app's container makes sees nothing of the scope, and outlives it. */
  #fromApp(registration: Registration): Registration {
    const { app, instances } = this.#needs;
    return this.#bridge.own(() => {
      const value = resolveRegistration(app.container, registration);
      instances.owners.borrow(value);
      return value;
    });
  }

  #use(node: Linked): unknown {
    const instance = this.#needs.instanceOf(node);
    const value = this.#needs.makeNow(instance);
    this.#bridge.note(instance);
    return value;
  }
}
