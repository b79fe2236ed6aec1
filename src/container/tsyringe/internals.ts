// Every use of tsyringe's private API. That API is the same in versions 4.8 to 4.10, except where noted.
import type { DependencyContainer, instanceCachingFactory, Lifecycle } from 'tsyringe';
import { noop } from '../../common/async/promises.js';
import { hasMethods } from '../../common/options/checks.js';
import { loadTsyringe } from '../../common/packages.js';
import { patch } from '../../common/patch/patch.js';
import { forwardRef, type Class } from '../../common/tokens.js';
import type { ProviderScope } from '../../decorators/injection.js';

/** tsyringe's `@injectWithTransform`: the provider is passed through another one's `transform` method. */
export interface Transform {
  readonly token: unknown;
  readonly args: readonly unknown[];
}

/**
 * Tidewell's scopes, plus two of tsyringe's: `container` has one instance in the app and one in each scope, and
 * `resolution` has one instance for each resolution.
 */
export type Lifetime = ProviderScope | 'container' | 'resolution';

export interface Registration {
  readonly provider: { useClass?: unknown; useToken?: unknown; useValue?: unknown; useFactory?: unknown };
  readonly options: { readonly lifecycle: Lifecycle };
  /** The cached instance of a singleton or container-scoped registration. */
  instance?: unknown;
}

interface Internals {
  readonly constructor: new (parent: unknown) => DependencyContainer;
  readonly parent?: Internals;
  /** Read the map directly, because the registry's methods add an entry for every token that they look up. */
  readonly _registry?: { readonly _registryMap: Map<unknown, Registration[]> };
  getAllRegistrations(token: unknown): Registration[] | null;
  resolveRegistration(registration: Registration, context: object): unknown;
}

function internalsOf(container: DependencyContainer): Internals {
  return container as unknown as Internals;
}

export function isContainer(value: unknown): value is DependencyContainer {
  const isKnown = hasMethods(value, ['resolve', 'resolveRegistration', 'construct']);
  return isKnown && (value as Internals)._registry?._registryMap instanceof Map;
}

/** Returns a token's registrations, oldest first, from the nearest container that has any. It modifies no container. */
export function registrationsOf(container: DependencyContainer | undefined, token: unknown): readonly Registration[] {
  for (let at = container && internalsOf(container); at; at = at.parent) {
    // The topmost parent of an app's container is the stub from `createContainer`, which has no registry.
    const found = at._registry ? at._registry._registryMap.get(token) : at.getAllRegistrations(token);
    if (found?.length) return found;
  }
  return [];
}

export function lifetimeOf({ provider, options }: Registration): Lifetime {
  const { instanceCachingFactory, instancePerContainerCachingFactory, Lifecycle } = loadTsyringe();
  if ('useValue' in provider) return 'singleton';
  if (isMadeBy(instanceCachingFactory, provider.useFactory)) return 'singleton';
  if (isMadeBy(instancePerContainerCachingFactory, provider.useFactory)) return 'container';
  if (options.lifecycle === Lifecycle.Singleton) return 'singleton';
  if (options.lifecycle === Lifecycle.ContainerScoped) return 'container';
  return options.lifecycle === Lifecycle.ResolutionScoped ? 'resolution' : 'transient';
}

/** Compares source text, the only way to tell which of tsyringe's caching helpers created a factory. */
function isMadeBy(helper: typeof instanceCachingFactory, factory: unknown): boolean {
  return typeof factory === 'function' && String(factory) === String(helper(noop));
}

/** Returns a registration that calls `get` on every resolution. */
export function registrationFor(get: () => unknown): Registration {
  return { provider: { useFactory: get }, options: { lifecycle: loadTsyringe().Lifecycle.Transient } };
}

/**
 * Creates a container that falls back to `lookUp` for unregistered tokens. It uses the same copy of tsyringe as `like`.
 */
export function createContainer(
  like: DependencyContainer | undefined,
  lookUp: (token: unknown) => readonly Registration[],
): DependencyContainer {
  const parent = {
    isRegistered: (token: unknown) => lookUp(token).length > 0,
    getRegistration: (token: unknown) => lookUp(token).at(-1) ?? null,
    getAllRegistrations(token: unknown) {
      const found = lookUp(token);
      return found.length > 0 ? found : null;
    },
  };
  // A child of the global container would walk its registry, and fail once that is disposed.
  return new (internalsOf(like ?? loadTsyringe().container).constructor)(parent);
}

/**
 * Gives each child of `container` its own copies of the container-scoped registrations in `from`. tsyringe copies only
 * those in the direct parent's registry, and `container` does not hold the user's registrations.
 */
export function passScopedToChildren(
  container: DependencyContainer,
  from: DependencyContainer,
  isShadowed: (token: unknown) => boolean,
): void {
  const isScoped = ({ options }: Registration): boolean =>
    options.lifecycle === loadTsyringe().Lifecycle.ContainerScoped;
  patch(container, 'createChildContainer', (proceed) => {
    const child = proceed() as DependencyContainer;
    for (const [token, registrations] of internalsOf(from)._registry?._registryMap ?? []) {
      if (!registrations.every(isScoped) || container.isRegistered(token as string) || isShadowed(token)) continue;
      const fresh = registrations.map(({ provider, options }) => ({ provider, options }));
      internalsOf(child)._registry?._registryMap.set(token, fresh);
    }
    return child;
  });
}

export function resolveRegistration(container: DependencyContainer, registration: Registration): unknown {
  return internalsOf(container).resolveRegistration(registration, { scopedResolutions: new Map() });
}

/** Patches a container and its children so that every resolution and construction goes through `around`. */
export function observe(
  container: DependencyContainer,
  around: (source: Registration | Class, make: () => unknown) => unknown,
): void {
  patch(container, 'resolveRegistration', (make, [registration]) => around(registration as Registration, make));
  patch(container, 'createChildContainer', (create) => {
    const child = create() as DependencyContainer;
    observe(child, around);
    return child;
  });
  // A `type` that is not a class is a `delay()`. Inspecting its proxy would construct the delayed object.
  patch(container, 'construct', (make, [type]) => (typeof type === 'function' ? around(type as Class, make) : make()));
}

export function isDelay(token: unknown): token is { wrap: () => unknown } {
  return typeof token === 'object' && token !== null && 'createProxy' in token && 'wrap' in token;
}

/** Converts tsyringe's `delay(() => X)` to the equivalent `forwardRef`. */
export function unwrapDelay(token: unknown): unknown {
  return isDelay(token) ? forwardRef(token.wrap) : token;
}

/** The metadata key under which tsyringe's parameter decorators store their arguments, by parameter index. */
export const INJECTION_TOKENS: string = 'injectionTokens';

interface Descriptor {
  readonly token: unknown;
  readonly multiple?: boolean;
  readonly isOptional?: boolean;
  readonly transform?: unknown;
  readonly transformArgs?: unknown[];
}

export function readInjection(given: unknown): {
  token: unknown;
  all?: boolean;
  optional?: boolean;
  transform?: Transform;
} {
  // Version 4.8 keeps the bare token of an `@inject`.
  if (typeof given !== 'object' || given === null || !('token' in given)) return { token: given };
  const { token, multiple, isOptional, transform, transformArgs = [] } = given as Descriptor;
  const transformer = transform === undefined ? undefined : { token: transform, args: transformArgs };
  return { token, all: multiple, optional: isOptional, transform: transformer };
}
