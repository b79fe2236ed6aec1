import type { DependencyContainer } from 'tsyringe';
import { nameOf, type Class } from '../../common/tokens.js';
import type { Instance } from '../instances/instance.js';
import type { Found, Provenance } from '../read/definition.js';
import { createContainer, lifetimeOf, observe, registrationFor, type Registration } from './internals.js';

/** The app, or a scope. */
export interface BridgeOwner {
  /** What the container is to resolve a token with, if that is not registered on it. */
  readonly lookUp: (token: unknown) => readonly Registration[];
  /** Gives the instance that has an object's hooks. If there is none, it may add one, which depends on `used`. */
  readonly adopt: (found: Found, used: readonly Instance[]) => Instance | undefined;
  /** Is told of an object that was resolved when nothing was being made, and so has no instance. */
  readonly missed?: (found: Found) => void;
  /** Makes a call that came from outside, and not from something that the owner is making. */
  readonly enter: (make: () => unknown) => unknown;
}

/** A tsyringe container over the instances of the app or of a scope, which notes what each thing that it makes has used. */
export class Bridge {
  readonly container: DependencyContainer;
  readonly #owner: BridgeOwner;
  /** For each thing that is being made, innermost last, the instances that it has used so far. */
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

  /** Calls `make`, and gives its result with the instances that it resolved. */
  collect(make: () => unknown): { value: unknown; used: Instance[] } {
    const used: Instance[] = [];
    this.#frames.push(used);
    try {
      return { value: make(), used };
    } finally {
      this.#frames.pop();
    }
  }

  /** Calls a factory of the user's container, and makes the instance depend on what that resolves. */
  callFactory(instance: Instance, factory: (container: unknown) => unknown): unknown {
    const { value, used } = this.collect(() => factory(this.container));
    instance.dependOnAll(used);
    return value;
  }

  /** Notes that what is being made has used an instance. */
  note(instance: Instance): void {
    this.#frames.at(-1)?.push(instance);
  }

  /** A registration for something that is the owner's own, or the app's. */
  own(get: () => unknown): Registration {
    const registration = registrationFor(get);
    this.#own.add(registration);
    return registration;
  }

  /** tsyringe keeps what it makes on the registration, so it is given a copy of the user's. */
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

/** There is none for a class or an alias, whose object is seen further in. */
function provenanceOf(registration: Registration): Provenance | undefined {
  const { provider, instance } = registration;
  if (instance !== undefined) return 'borrowed';
  if ('useValue' in provider) return 'value';
  if (!provider.useFactory) return undefined;
  return lifetimeOf(registration) === 'transient' ? 'returned' : 'made';
}
