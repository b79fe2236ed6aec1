import type { DependencyContainer } from 'tsyringe';
import { nameOf, type Class } from '../../common/tokens.js';
import type { Instance } from '../instances/instance.js';
import type { Found, Provenance } from '../read/definition.js';
import { createContainer, lifetimeOf, observe, registrationFor, type Registration } from './internals.js';

/** The app or scope that a bridge belongs to. */
export interface BridgeOwner {
  /** Returns the registrations for a token that is not registered directly on the bridge's container. */
  readonly lookUp: (token: unknown) => readonly Registration[];
  /**
   * Returns the instance that owns an object's hooks. For a new object, it may add an instance that depends on `used`.
   */
  readonly adopt: (found: Found, used: readonly Instance[]) => Instance | undefined;
  /** Called for an object that was resolved outside any construction, and so has no instance and no hooks. */
  readonly missed?: (found: Found) => void;
  /** Wraps a top-level resolution: one that user code asked for outside any construction. */
  readonly enter: (make: () => unknown) => unknown;
}

/**
 * A tsyringe container over the instances of the app or a scope. It records the dependencies of each object it creates.
 */
export class Bridge {
  readonly container: DependencyContainer;
  readonly #owner: BridgeOwner;
  /** A stack with one entry for each construction in progress, listing the instances that it has resolved so far. */
  readonly #frames: Instance[][] = [];
  readonly #copies: WeakMap<Registration, Registration> = new WeakMap();
  readonly #tokensOfCopies: WeakMap<Registration, unknown> = new WeakMap();
  readonly #own: WeakSet<Registration> = new WeakSet();

  constructor(owner: BridgeOwner, like: DependencyContainer | undefined) {
    this.#owner = owner;
    this.container = createContainer(like, owner.lookUp);
    observe(this.container, (source, make) =>
      this.isCollecting ? this.#adopt(source, make) : owner.enter(() => this.#adopt(source, make)),
    );
  }

  get isCollecting(): boolean {
    return this.#frames.length > 0;
  }

  /** Calls `make`, and returns its result with the instances that it resolved. */
  collect(make: () => unknown): { value: unknown; used: Instance[] } {
    const used: Instance[] = [];
    this.#frames.push(used);
    try {
      return { value: make(), used };
    } finally {
      this.#frames.pop();
    }
  }

  /** Calls a tsyringe factory, and makes the instance depend on everything that the factory resolves. */
  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown {
    const { value, used } = this.collect(() => factory(this.container));
    instance.dependOnAll(used);
    return value;
  }

  /** Records `instance` as a dependency of the object that is being constructed. */
  note(instance: Instance): void {
    this.#frames.at(-1)?.push(instance);
  }

  /** Returns a registration for a value that Tidewell already manages, which the bridge therefore does not adopt. */
  own(get: () => unknown): Registration {
    const registration = registrationFor(get);
    this.#own.add(registration);
    return registration;
  }

  /** Returns this bridge's copy of a user's registration, because tsyringe caches instances on the registration. */
  copy(token: unknown, original: Registration): Registration {
    const copy = this.#copies.get(original) ?? { provider: original.provider, options: original.options };
    this.#copies.set(original, copy);
    this.#tokensOfCopies.set(copy, token);
    return copy;
  }

  #adopt(source: Registration | Class, make: () => unknown): unknown {
    const isClass = typeof source === 'function';
    if (!isClass && this.#own.has(source)) return make();
    const provenance = isClass ? 'made' : provenanceOf(source);
    const foundOf = (value: unknown): Found | undefined => {
      const name = nameOf(isClass ? source : (this.#tokensOfCopies.get(source) ?? 'a registration'));
      return provenance && Object(value) === value ? { name, value: value as object, provenance } : undefined;
    };
    if (!this.isCollecting) {
      const value = make();
      const found = foundOf(value);
      if (found) this.#owner.missed?.(found);
      return value;
    }
    const { value, used } = this.collect(make);
    const found = foundOf(value);
    const owner = found && this.#owner.adopt(found, used);
    for (const instance of owner ? [owner] : used) this.note(instance);
    return value;
  }
}

/** Returns undefined for a class or an alias, whose object is adopted by the nested `construct` or resolution. */
function provenanceOf(registration: Registration): Provenance | undefined {
  const { provider, instance } = registration;
  if (instance !== undefined) return 'borrowed';
  if ('useValue' in provider) return 'value';
  if (!provider.useFactory) return undefined;
  return lifetimeOf(registration) === 'transient' ? 'returned' : 'made';
}
