import 'reflect-metadata';
import type { ForwardRef, Token } from '../common/tokens.js';

/** An entry of an `inject` list: a token, a `forwardRef`, or the long form of `@Optional()` and `@InjectAll()`. */
export type Dependency =
  Token | ForwardRef | { token: Token | ForwardRef; optional?: boolean | undefined; all?: boolean | undefined };

/**
 * `singleton` has one instance for the app, `transient` one for each consumer, and `request` one for each scope. Each
 * instance runs its own hooks.
 */
export type ProviderScope = 'singleton' | 'transient' | 'request';

/** The options of `@Injectable`. */
export interface InjectableOptions {
  /** The constructor's tokens, for toolchains that emit no type metadata. */
  inject?: readonly Dependency[] | undefined;
  /** Default: `'singleton'`. */
  scope?: ProviderScope | undefined;
}

/** A class decorator that works with `experimentalDecorators` and without. */
export type ClassMarker = (target: abstract new (...args: never[]) => unknown, context?: ClassDecoratorContext) => void;

export type ParameterMarker = (target: object, key: string | symbol | undefined, index: number) => void;

export interface ParameterMarks {
  token?: unknown;
  optional?: boolean;
  all?: boolean;
}

/** The arguments of one class's injection decorators, not yet validated. */
export interface ClassMarks {
  injectable: boolean;
  options: unknown;
  /** The constructor's parameter types, if the compiler emitted them. */
  types: readonly unknown[] | undefined;
  parameters: (ParameterMarks | undefined)[] | undefined;
  dependsOn: readonly unknown[] | undefined;
  /** A property or method that was given a decorator meant for constructor parameters. */
  misplaced: string | symbol | undefined;
}

const classes: WeakMap<object, ClassMarks> = new WeakMap();

export function classMarks(type: object): ClassMarks | undefined {
  return classes.get(type);
}

function marksFor(type: object): ClassMarks {
  const marks = classes.get(type) ?? {
    injectable: false,
    options: undefined,
    types: undefined,
    parameters: undefined,
    dependsOn: undefined,
    misplaced: undefined,
  };
  classes.set(type, marks);
  return marks;
}

export function parameterTypes(type: object): readonly unknown[] | undefined {
  return Reflect.getOwnMetadata('design:paramtypes', type) as unknown[] | undefined;
}

/**
 * Marks a class whose constructor takes providers. List it in a module's `providers` too.
 *
 * @example @Injectable({ inject: [Database] }) class Orders {}
 */
export function Injectable(options?: InjectableOptions): ClassMarker;
export function Injectable(...target: Parameters<ClassMarker>): void;
export function Injectable(options?: unknown): ClassMarker | undefined {
  const mark = (target: object, given: unknown): void => {
    Object.assign(marksFor(target), { injectable: true, options: given, types: parameterTypes(target) });
  };
  if (typeof options !== 'function') return (target) => mark(target, options);
  mark(options, undefined);
  return undefined;
}

/** Starts this class after the given providers, and stops it before them, without injecting them. */
export function DependsOn(...tokens: (Token | ForwardRef)[]): ClassMarker {
  return (target) => {
    const marks = marksFor(target);
    marks.dependsOn = [...tokens, ...(marks.dependsOn ?? [])];
  };
}

function parameter(given: ParameterMarks): ParameterMarker {
  return (target, key, index) => {
    const marks = marksFor(typeof target === 'function' ? target : target.constructor);
    if (key !== undefined) marks.misplaced = key;
    else {
      marks.parameters ??= [];
      marks.parameters[index] = { ...marks.parameters[index], ...given };
    }
  };
}

/** Injects this token instead of the parameter's type. */
export function Inject(token: Token | ForwardRef): ParameterMarker {
  return parameter({ token });
}

/** Injects an array of every provider of this token that the module can see. Provide them with `multi: true`. */
export function InjectAll(token: Token | ForwardRef): ParameterMarker {
  return parameter({ token, all: true });
}

/** Injects `undefined` (for `@InjectAll`, an empty array) when the module can see no such provider. */
export function Optional(): ParameterMarker {
  return parameter({ optional: true });
}
