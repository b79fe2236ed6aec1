import type { HookContext, ProbeOptions, ShutdownOptions, StartOptions } from '../common/hooks.js';
import type { Class, ForwardRef, Token } from '../common/tokens.js';
import type { ClassMarker, Dependency, ProviderScope } from './injection.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- An array of providers cannot infer a type for each entry. */

/** A hook for an object that cannot be decorated: a function, or `{ run }` with the decorator's options. */
export type ProviderHook<T, Options> =
  | ((instance: T, context: HookContext) => unknown)
  | (Options & { run: (instance: T, context: HookContext) => unknown });

export type Factory<T> = (...dependencies: any[]) => T | Promise<T>;

/**
 * A factory's `timeout` and `retry`, as for `@OnStart`. With either, the factory gets a `HookContext` as its last
 * argument.
 */
export type FactoryLimits = Pick<StartOptions, 'timeout' | 'retry'>;

/** The optional fields of a provider object, besides `provide` and its `use…` key. */
export interface ProviderExtras<T> {
  /** Adds to the token's providers instead of replacing them, for `@InjectAll`. */
  multi?: boolean | undefined;
  onStart?: ProviderHook<T, StartOptions> | undefined;
  onShutdown?: ProviderHook<T, ShutdownOptions> | undefined;
  readiness?: ProviderHook<T, ProbeOptions> | undefined;
}

/**
 * A class, or an object with a token, one `use…` key and any hooks. An object with `scope: 'request'` and no `use…` key
 * declares a value that each scope is opened with.
 */
export type Provider<T = any> =
  | Class<T>
  | ({ provide: Token<T> } & ProviderExtras<T> &
      (
        | { scope: 'request'; useClass?: never; useFactory?: never }
        | { useClass: Class<T>; scope?: ProviderScope | undefined }
        | {
            useValue: T;
            /**
             * If `false`, the object's decorated methods are not run. Hooks on this provider, such as `onShutdown`,
             * still run.
             */
            hooks?: boolean | undefined;
          }
        | { useExisting: Token<T> | ForwardRef }
        | ({
            useFactory: Factory<T>;
            inject?: readonly Dependency[] | undefined;
            scope?: ProviderScope | undefined;
          } & FactoryLimits)
      ));

/* eslint-enable @typescript-eslint/no-explicit-any */

/** What a module provides, imports and exports. */
export interface ModuleMetadata {
  /** Modules whose exports this one can inject. */
  imports?: readonly (Class | DynamicModule | ForwardRef)[] | undefined;
  providers?: readonly Provider[] | undefined;
  /** The providers that importing modules can inject. Listing an imported module re-exports its exports. */
  exports?: readonly (Token | Provider | DynamicModule | ForwardRef)[] | undefined;
  /** Makes the exports visible in every module. */
  global?: boolean | undefined;
}

/** A module configured at run time. Its metadata is added to that of the class's `@Module` decorator. */
export interface DynamicModule extends ModuleMetadata {
  module: Class;
}

const modules: WeakMap<object, ModuleMetadata> = new WeakMap();

/**
 * Marks a module. Its class is a provider too, so it may inject and have hooks.
 *
 * @example @Module({ providers: [Database], exports: [Database] }) class DatabaseModule {}
 */
export function Module(metadata: ModuleMetadata = {}): ClassMarker {
  return (target) => {
    modules.set(target, metadata);
  };
}

export function moduleMetadata(type: unknown): ModuleMetadata | undefined {
  return typeof type === 'function' ? modules.get(type) : undefined;
}
