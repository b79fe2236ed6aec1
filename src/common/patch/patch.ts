import { hasMethods } from '../options/checks.js';

/** Calls the patched method, with the arguments that it was given unless others are. */
export type Proceed = (args?: readonly unknown[]) => unknown;

/** Is called in place of a patched method. */
export type Around<Self = unknown> = (proceed: Proceed, args: unknown[], self: Self) => unknown;

/** Takes a patch, or a listener, away again. */
export type Undo = () => void;

type Method = (...args: unknown[]) => unknown;

/** Throws unless another package's object is as we know it. */
export function expectMethods(target: unknown, ...keys: string[]): asserts target is object {
  const missing = keys.find((key) => !hasMethods(target, [key]));
  if (missing) throw new Error(`${missing}() is missing`);
}

/** Puts `around` in front of a method of this one object. If something has wrapped it since, the undo leaves it there, idle. */
export function patch<Self>(target: unknown, key: string, around: Around<Self>): Undo {
  expectMethods(target, key);
  const original = Reflect.get(target, key) as Method;
  let active: Around<Self> | undefined = around;
  function wrapper(this: Self, ...args: unknown[]): unknown {
    const proceed: Proceed = (given = args) => original.apply(this, given as unknown[]);
    return active ? active(proceed, args, this) : proceed();
  }
  // Nest's packages read a decorator's metadata from the function, and that is inherited.
  Object.setPrototypeOf(wrapper, original);
  Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
  const restore = patchProperty(target, key, { value: wrapper, writable: true });
  return () => {
    active = undefined;
    if (Reflect.get(target, key) === wrapper) restore();
  };
}

/** Gives this one object a property of its own, such as a getter. */
export function patchProperty(target: object, key: string, descriptor: PropertyDescriptor): Undo {
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  Reflect.defineProperty(target, key, { ...descriptor, configurable: true });
  return () => {
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}

/** A cheaper {@link patch} for what lives as long as one request. It is never undone. */
export function patchShortLived(target: object, key: string, around: (proceed: () => unknown) => unknown): void {
  const methods = target as Record<string, Method>;
  const original = methods[key] as Method;
  methods[key] = function (this: unknown, ...args) {
    return around(() => original.apply(this, args));
  };
}
