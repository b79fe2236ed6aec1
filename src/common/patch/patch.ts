import { hasMethods } from '../options/checks.js';

/** Calls the original method with `args`, or by default with the arguments of the intercepted call. */
export type Proceed = (args?: readonly unknown[]) => unknown;

/** Runs in place of a patched method. */
export type Around<Self = unknown> = (proceed: Proceed, args: unknown[], self: Self) => unknown;

/** Removes a patch or a listener. */
export type Undo = () => void;

type Method = (...args: unknown[]) => unknown;

/** Throws unless a third-party object has all the given methods. */
export function expectMethods(target: unknown, ...keys: string[]): asserts target is object {
  const missing = keys.find((key) => !hasMethods(target, [key]));
  if (missing) throw new Error(`${missing}() is missing`);
}

/**
 * Wraps a method of one object with `around`. If other code wraps the method later, the undo leaves this wrapper in
 * place as a pass-through.
 */
export function patch<Self>(target: unknown, key: string, around: Around<Self>): Undo {
  expectMethods(target, key);
  const original = Reflect.get(target, key) as Method;
  let active: Around<Self> | undefined = around;
  function wrapper(this: Self, ...args: unknown[]): unknown {
    const proceed: Proceed = (given = args) => original.apply(this, given as unknown[]);
    return active ? active(proceed, args, this) : proceed();
  }
  // Nest's packages read decorator metadata from the function. The wrapper inherits that through its prototype.
  Object.setPrototypeOf(wrapper, original);
  Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
  const restore = patchProperty(target, key, { value: wrapper, writable: true });
  return () => {
    active = undefined;
    if (Reflect.get(target, key) === wrapper) restore();
  };
}

/** Defines an own property, such as a getter, on one object. Returns a function that restores the previous state. */
export function patchProperty(target: object, key: string, descriptor: PropertyDescriptor): Undo {
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  Reflect.defineProperty(target, key, { ...descriptor, configurable: true });
  return () => {
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}

/** A cheaper {@link patch} for objects that live for one request. It cannot be undone. */
export function patchShortLived(target: object, key: string, around: (proceed: () => unknown) => unknown): void {
  const methods = target as Record<string, Method>;
  const original = methods[key] as Method;
  methods[key] = function (this: unknown, ...args) {
    return around(() => original.apply(this, args));
  };
}

/** Finds the symbol, by its description, under which another package keeps a private property on `target`. */
export function privateSymbol(target: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(target).find(({ description }) => description === name);
}
