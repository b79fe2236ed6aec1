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
  /** This field and the following ones belong to the scope, not the app. */
  readonly instances: Instances;
  readonly values: ReadonlyMap<Token, unknown>;
  readonly instanceOf: (node: Linked) => Instance;
  readonly makeNow: (instance: Instance) => unknown;
  /** Throws if the scope is no longer open to new instances. */
  readonly beforeAdding: (name: string) => void;
  /** Throws if any of the instances, or of their dependencies, has failed or still has a start hook to run. */
  readonly requireStarted: (instances: readonly Instance[]) => void;
}

/**
 * Weakens an object's provenance inside a scope. The app outlives the scope, so the scope must not dispose of shared
 * objects.
 */
const IN_A_SCOPE: Record<Provenance, Provenance> = {
  made: 'made',
  returned: 'value',
  value: 'borrowed',
  borrowed: 'borrowed',
};

/** Exposes a scope's instances as a tsyringe container, which falls back to the app's instances. */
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

  /** Resolves a token through tsyringe, and returns its value with the instances that were used. */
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

  /**
   * Delegates a registration to the app's container, so that the object cannot inject scoped values and outlives the
   * scope.
   */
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
