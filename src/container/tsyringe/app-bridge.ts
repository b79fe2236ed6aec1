import type { DependencyContainer } from 'tsyringe';
import { TidewellError } from '../../common/errors.js';
import type { Token } from '../../common/tokens.js';
import type { Catalogue, ListedProvider } from '../instances/catalogue.js';
import type { Instance } from '../instances/instance.js';
import type { Instances } from '../instances/instances.js';
import { methodsOf, type Found } from '../read/definition.js';
import type { Linked } from '../resolve/link.js';
import type { BuiltIns } from '../resolve/wiring.js';
import { Bridge } from './bridge.js';
import { passScopedToChildren, registrationsOf, type Registration } from './internals.js';

interface Needs {
  readonly instances: Instances;
  readonly catalogue: Catalogue;
  readonly builtIns: BuiltIns;
  /** The user's tsyringe container. Tidewell never modifies it. */
  readonly given: DependencyContainer | undefined;
  readonly warn: (message: string) => void;
  readonly inScope: (node: Linked) => unknown;
}

/** Exposes the app's instances as a tsyringe container, which is created on first use. */
export class AppBridge {
  readonly given: DependencyContainer | undefined;
  readonly #needs: Needs;
  /** The names of the objects whose unrun hooks have already been warned about. */
  readonly #warnedOf: Set<string> = new Set();
  #createdBridge: Bridge | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.given = needs.given;
  }

  /** Resolves every token that `app.get` does, and falls back to the user's registrations. */
  get container(): DependencyContainer {
    return this.#bridge.container;
  }

  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown {
    return this.#bridge.callFactory(instance, factory);
  }

  /** Returns the registration that this container uses in place of one from the user's container. */
  registrationFor(token: unknown, original: Registration): Registration {
    const listed = this.#needs.catalogue.registered(original);
    if (listed) return this.#bridge.own(() => this.valueFor(listed));
    const copy = this.#bridge.copy(token, original);
    copy.instance ??= original.instance;
    return copy;
  }

  /** Returns a provider's value. If a tsyringe factory asks before the provider is constructed, constructs it now. */
  valueFor({ instance, scoped }: ListedProvider): unknown {
    if (!this.#createdBridge?.isCollecting) return scoped ? this.#needs.inScope(scoped) : instance.value;
    const missing = instance.makeNow();
    if (missing) throw cannotBeMade(missing);
    this.#createdBridge.note(instance);
    return instance.value;
  }

  get #bridge(): Bridge {
    if (this.#createdBridge) return this.#createdBridge;
    const { instances, catalogue, given } = this.#needs;
    this.#createdBridge = new Bridge(
      {
        lookUp: (token) => this.#lookUp(token as Token),
        adopt: (found, used) => instances.adopt(found, used),
        missed: (found) => this.#warnOfHooks(found),
        // Objects that are resolved outside the app's construction get no hooks, so there is nothing to track.
        enter: (make) => make(),
      },
      given,
    );
    const isListed = (token: unknown): boolean => catalogue.listed(token as Token).length > 0;
    if (given) passScopedToChildren(this.#createdBridge.container, given, isListed);
    return this.#createdBridge;
  }

  #warnOfHooks({ name, value, provenance }: Found): void {
    const { instances, warn } = this.#needs;
    if (provenance === 'borrowed' || this.#warnedOf.has(name) || instances.owners.has(value)) return;
    if (methodsOf(value, []).length === 0) return;
    this.#warnedOf.add(name);
    warn(
      `The hooks of ${name} are not run, as nothing needed it when the app was constructed. Inject it into a provider or a module.`,
    );
  }

  #lookUp(token: Token): Registration[] {
    const { catalogue, builtIns, given } = this.#needs;
    const listed = catalogue.listed(token);
    if (listed.length > 0) return listed.map((each) => this.#bridge.own(() => this.valueFor(each)));
    const builtIn = builtIns.get(token);
    if (builtIn) return [this.#bridge.own(builtIn)];
    return registrationsOf(given, token).map((original) => this.registrationFor(token, original));
  }
}

function cannotBeMade({ name }: Instance): TidewellError {
  return new TidewellError(
    'TIDEWELL_NOT_CONSTRUCTED',
    `A factory of the container needs ${name}, which depends on that factory or is still being constructed. ` +
      'Break the cycle, or list the factory in a module with an inject list.',
  );
}
