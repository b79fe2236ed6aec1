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
  /** The user's own container, which is only ever read. */
  readonly given: DependencyContainer | undefined;
  readonly warn: (message: string) => void;
  readonly inScope: (node: Linked) => unknown;
}

/** The app's instances as a tsyringe container, which is made when something first asks for it. */
export class AppBridge {
  readonly given: DependencyContainer | undefined;
  readonly #needs: Needs;
  /** The names that have been warned of. */
  readonly #missed: Set<string> = new Set();
  #made: Bridge | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.given = needs.given;
  }

  /** Resolves whatever `app.get` does, and then what the user's container has. */
  get container(): DependencyContainer {
    return this.#bridge.container;
  }

  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown {
    return this.#bridge.callFactory(instance, factory);
  }

  /** What this container resolves one of the user's registrations with. */
  registrationFor(token: unknown, original: Registration): Registration {
    const listed = this.#needs.catalogue.registered(original);
    if (listed) return this.#bridge.own(() => this.valueFor(listed));
    const copy = this.#bridge.copy(token, original);
    copy.instance ??= original.instance;
    return copy;
  }

  /** A factory of the user's container may ask for an instance ahead of its turn, which is then made. */
  valueFor({ instance, scoped }: ListedProvider): unknown {
    if (!this.#made?.isCollecting) return scoped ? this.#needs.inScope(scoped) : instance.value;
    const missing = instance.makeNow();
    if (missing) throw cannotBeMade(missing);
    this.#made.note(instance);
    return instance.value;
  }

  get #bridge(): Bridge {
    if (this.#made) return this.#made;
    const { instances, catalogue, given } = this.#needs;
    this.#made = new Bridge(
      {
        lookUp: (token) => this.#lookUp(token as Token),
        adopt: (found, used) => instances.adopt(found, used),
        missed: (found) => this.#warnOfHooks(found),
        // Only what the app is being made of can have hooks.
        enter: (make) => make(),
      },
      given,
    );
    const isListed = (token: unknown): boolean => catalogue.listed(token as Token).length > 0;
    if (given) passScopedToChildren(this.#made.container, given, isListed);
    return this.#made;
  }

  #warnOfHooks({ name, value, provenance }: Found): void {
    const { instances, warn } = this.#needs;
    if (provenance === 'borrowed' || this.#missed.has(name) || instances.owners.has(value)) return;
    if (methodsOf(value, []).length === 0) return;
    this.#missed.add(name);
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
    `A factory of the container needs ${name}, which depends on that factory or is not finished. ` +
      'Break the cycle, or list the factory in a module with an inject list.',
  );
}
