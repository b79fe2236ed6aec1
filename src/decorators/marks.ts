import type { HookKind } from '../common/hooks.js';

/** One use of a method decorator, exactly as written. It is checked when an app is created. */
export interface Mark {
  readonly kind: HookKind;
  readonly key: string | symbol;
  readonly options: unknown;
  /**
   * The decorator's first argument: the interval of `@Every`, the expression of `@Cron`, or the pattern of `@OnEvent`.
   */
  readonly argument: unknown;
  /** If the decorator is not on an instance method, a description of its target, such as `'a getter'`. */
  readonly misplaced: string | undefined;
  /** Reads a `#private` method, which cannot be looked up by key. */
  readonly read: ((instance: unknown) => unknown) | undefined;
}

/** A method decorator that works with `experimentalDecorators` and without. */
export interface HookDecorator {
  (target: object, key: string | symbol, descriptor: PropertyDescriptor): void;
  (method: (...args: never[]) => unknown, context: ClassMethodDecoratorContext): void;
}

// Compilers give standard decorators a metadata object only where this symbol exists. The fallback is the one that
// esbuild, swc and Babel use.
const symbols = Symbol as { metadata?: symbol };
symbols.metadata ??= Symbol.for('Symbol.metadata');
const METADATA: symbol = symbols.metadata;

/** Keyed by the class for legacy decorators, and by its metadata object for standard ones. */
const marks: WeakMap<object, Mark[]> = new WeakMap();

/** Whether these are the arguments that a compiler passes to a member's decorator. */
export function isDecorating(args: readonly unknown[]): boolean {
  const [target, second] = args;
  if (typeof second === 'object' && second !== null) return 'kind' in second && 'addInitializer' in second;
  return Object(target) === target && (typeof second === 'string' || typeof second === 'symbol');
}

export function marker(kind: HookKind, options: unknown, argument?: unknown): HookDecorator {
  return (target: object, second: string | symbol | DecoratorContext, descriptor?: PropertyDescriptor): void => {
    const [owner, place] = typeof second === 'object' ? standard(second) : legacy(target, second, descriptor);
    const mark: Mark = { kind, options, argument, key: place.key, misplaced: place.misplaced, read: place.read };
    marks.set(owner, [...(marks.get(owner) ?? []), mark]);
  };
}

type Placement = [owner: object, Pick<Mark, 'key' | 'misplaced'> & Partial<Pick<Mark, 'read'>>];

function legacy(target: object, key: string | symbol, descriptor: PropertyDescriptor | undefined): Placement {
  if (typeof target === 'function') return [target, { key, misplaced: 'a static member' }];
  return [target.constructor, { key, misplaced: nonMethod(descriptor) }];
}

function nonMethod(descriptor: PropertyDescriptor | undefined): string | undefined {
  if (typeof descriptor?.value === 'function') return undefined;
  if (descriptor?.get) return 'a getter';
  return descriptor?.set ? 'a setter' : 'a field';
}

function standard(context: DecoratorContext): Placement {
  const owner = context.metadata as object;
  const key = context.name ?? '';
  if (context.kind !== 'method') return [owner, { key, misplaced: `a ${context.kind}` }];
  const read = context.private ? (instance: unknown): unknown => context.access.get(instance) : undefined;
  return [owner, { key, misplaced: context.static ? 'a static member' : undefined, read }];
}

/** Returns the marks that the class itself declares, without inherited ones, in order of declaration. */
export function ownMarks(type: object): readonly Mark[] {
  if (!Object.hasOwn(type, METADATA)) return marks.get(type) ?? [];
  return marks.get((type as Record<symbol, object>)[METADATA] ?? type) ?? marks.get(type) ?? [];
}
