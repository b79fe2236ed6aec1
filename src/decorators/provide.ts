import type { HookContext } from '../common/hooks.js';
import type { Class, ForwardRef, InjectionToken, Token } from '../common/tokens.js';
import type { Dependency, ProviderScope } from './injection.js';
import type { FactoryLimits, Provider, ProviderExtras } from './module.js';

/** The type of a token's value. A string or symbol carries no type, so the factory may declare any type for it. */
type Provided<K> = K extends abstract new (...args: never[]) => infer T
  ? T
  : K extends InjectionToken<infer T>
    ? T
    : K extends ForwardRef<infer Later>
      ? Provided<Later>
      : // eslint-disable-next-line @typescript-eslint/no-explicit-any -- See above.
        any;

type Injected<D> = D extends { token: infer K }
  ? D extends { all: true }
    ? Provided<K>[]
    : Provided<K> | (D extends { optional: infer Flag } ? (Flag extends true ? undefined : never) : never)
  : Provided<D>;

/**
 * The factory's parameter types for an `inject` list. The conditional type stops inference of the list from the
 * factory.
 */
export type Arguments<Needs> = Needs extends infer List extends readonly unknown[]
  ? { -readonly [At in keyof List]: Injected<List[At]> }
  : never;

/** A factory that has a `timeout` or `retry` gets a context too. */
type ContextFor<Timeout, Retry> = [Timeout | Retry] extends [never] ? [] : [context: HookContext];

type Recipe<T, Needs extends readonly Dependency[], Timeout, Retry> = ProviderExtras<T> &
  (
    | (FactoryLimits & {
        inject?: Needs;
        timeout?: Timeout;
        retry?: Retry;
        useFactory: (...dependencies: [...Arguments<Needs>, ...ContextFor<Timeout, Retry>]) => T | Promise<T>;
        scope?: ProviderScope | undefined;
      })
    | { useClass: Class<T>; scope?: ProviderScope | undefined }
    | { useValue: T; hooks?: boolean | undefined }
    | { useExisting: Token<T> | ForwardRef }
  );

/**
 * Builds a provider object, and infers the argument types of its factory and hooks from the tokens.
 *
 * @example provide(POOL, { inject: [URL], useFactory: (url) => new Pool(url), onShutdown: (pool) => pool.end() })
 */
export function provide<T, const Needs extends readonly Dependency[] = [], Timeout = never, Retry = never>(
  token: Exclude<Token<T>, string | symbol>,
  recipe: Recipe<NoInfer<T>, Needs, Timeout, Retry>,
): Provider<T>;
export function provide<T, const Needs extends readonly Dependency[] = [], Timeout = never, Retry = never>(
  token: string | symbol,
  recipe: Recipe<T, Needs, Timeout, Retry>,
): Provider<T>;
export function provide(token: Token, recipe: object): Provider {
  return { ...recipe, provide: token } as Provider;
}
