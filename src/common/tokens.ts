import { show } from './errors.js';
import { check, text, type Check } from './options/checks.js';

/** A class that can be constructed. */
export type Class<T = unknown> = new (...args: never[]) => T;

/** A typed token for a provider that is not a class. Create one with {@link token}. */
export class InjectionToken<T> {
  /** Carries the type only: it has no value at run time. */
  declare protected readonly type?: T;
  readonly name: string;

  /** @internal */
  constructor(name: string) {
    this.name = name;
  }
}

/** The key that identifies a provider: a class, an {@link InjectionToken}, a string or a symbol. */
export type Token<T = unknown> = (abstract new (...args: never[]) => T) | InjectionToken<T> | string | symbol;

/** A class or module that is looked up only when the app is created. */
export interface ForwardRef<T = unknown> {
  /** Returns the class or module. It is called after every file has loaded. */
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

/** Injects the framework's request, in a scope that `requestScope` opened. No module needs to list this token. */
export const REQUEST: InjectionToken<unknown> = new InjectionToken('REQUEST');

/**
 * Refers to a class or module that is defined later. If this dependency closes a cycle of providers, a lazy proxy is
 * injected and the two are not ordered. Each provider in the cycle still starts after, and stops before, the
 * dependencies of all the others.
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
