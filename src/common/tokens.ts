import { show } from './errors.js';
import { check, text, type Check } from './options/checks.js';

/** A class that can be constructed. */
export type Class<T = unknown> = new (...args: never[]) => T;

/** A typed name for something that is not a class. Make one with {@link token}. */
export class InjectionToken<T> {
  /** Carries the type only: it has no value at run time. */
  declare protected readonly type?: T;
  readonly name: string;

  /** @internal */
  constructor(name: string) {
    this.name = name;
  }
}

/** What a provider is asked for by. */
export type Token<T = unknown> = (abstract new (...args: never[]) => T) | InjectionToken<T> | string | symbol;

/** A class or module that is looked up only when the app is created. */
export interface ForwardRef<T = unknown> {
  /** Gives the target, once every file has loaded. */
  readonly forwardRef: () => T;
}

/**
 * Makes a typed token. Two tokens with one name are still different tokens.
 *
 * @example const PORT = token<number>('PORT');
 */
export function token<T>(name: string): InjectionToken<T> {
  return new InjectionToken<T>(text(name, 'The name given to token()'));
}

/** In a scope that `requestScope` opened, the framework's request. No module need list it. */
export const REQUEST: InjectionToken<unknown> = new InjectionToken('REQUEST');

/**
 * Refers to a class or module that is defined later. Where this edge closes a cycle of providers, it injects a lazy
 * proxy and does not order the two. Each member starts after, and stops before, all that the others depend on.
 *
 * @example constructor(@Inject(forwardRef(() => Orders)) private orders: Ref<Orders>) {}
 */
export function forwardRef<T>(get: () => T): ForwardRef<T> {
  return { forwardRef: get };
}

export function isForwardRef(value: unknown): value is ForwardRef {
  return typeof value === 'object' && typeof (value as ForwardRef | null)?.forwardRef === 'function';
}

export function isToken(value: unknown): value is Token {
  const type = typeof value;
  return type === 'function' || type === 'string' || type === 'symbol' || value instanceof InjectionToken;
}

export function nameOf(value: unknown): string {
  if (typeof value === 'function') return value.name || '(anonymous)';
  if (typeof value === 'string') return value;
  if (typeof value === 'symbol') return value.description ?? 'Symbol()';
  return value instanceof InjectionToken ? value.name : show(value);
}

export const anyToken: Check<Token> = check('a class or a token', isToken);
