import { hasMethods } from '../options/checks.js';

/** Calls the wrapped method, with the arguments that it was given unless others are. */
export type Proceed = (args?: readonly unknown[]) => unknown;

export type Around<Self> = (proceed: Proceed, args: unknown[], self: Self) => unknown;

/** Takes a patch, or a listener, away again. */
export type Undo = () => unknown;

type Method = (...args: unknown[]) => unknown;

/** Throws unless another package's object is as we know it. */
export function expectMethods(target: unknown, ...keys: string[]): asserts target is object {
  const missing = keys.find((key) => !hasMethods(target, [key]));
  if (missing) throw new Error(`${missing}() is missing`);
}

/** Puts `around` in front of a method of this one object, and returns the way to undo that. */
export function patch<Self>(target: unknown, key: string, around: Around<Self>): () => void {
  expectMethods(target, key);
  const original = Reflect.get(target, key) as Method;
  const own = Reflect.getOwnPropertyDescriptor(target, key);
  function wrapper(this: Self, ...args: unknown[]): unknown {
    return around((given = args) => original.apply(this, given as unknown[]), args, this);
  }
  // Nest's packages read a decorator's metadata from the function, and that is inherited.
  Object.setPrototypeOf(wrapper, original);
  Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
  Reflect.defineProperty(target, key, { value: wrapper, configurable: true, writable: true });
  return () => {
    if (Reflect.get(target, key) !== wrapper) return;
    if (own) Reflect.defineProperty(target, key, own);
    else Reflect.deleteProperty(target, key);
  };
}
