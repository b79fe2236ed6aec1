import { show, TidewellError } from '../../common/errors.js';

type Method = (...args: unknown[]) => unknown;

/** Returns a proxy for an object that may not exist yet. Every access calls `get`. */
export function lazyProxy(get: () => unknown): object {
  const bound = new WeakMap<object, unknown>();
  return proxyFor(get as () => object, (method, real) => {
    if (!bound.has(method)) bound.set(method, method.bind(real));
    return bound.get(method);
  });
}

/**
 * Returns the proxy that a singleton receives for a request-scoped provider. It forwards to the current scope's
 * instance.
 */
export function scopedProxy(name: string, get: () => unknown): object {
  const real = (): object => {
    const value = get();
    if (Object(value) === value) return value as object;
    const message = `${name} is ${show(value)} in this scope, and a singleton's proxy can only forward to an object. Use scopes.current.resolve().`;
    throw new TidewellError('TIDEWELL_BAD_PROVIDER', message);
  };
  return proxyFor(real, (method, instance) => method.bind(instance));
}

function proxyFor(real: () => object, bind: (method: Method, real: object) => unknown): object {
  return new Proxy(
    {},
    {
      get(_, key): unknown {
        const target = real();
        const value: unknown = Reflect.get(target, key);
        if (typeof value !== 'function' || key === 'constructor' || Object.hasOwn(target, key)) return value;
        // A method that reads #private fields must be called on the object itself.
        return bind(value as Method, target);
      },
      set: (_, key, value) => Reflect.set(real(), key, value),
      has: (_, key) => Reflect.has(real(), key),
      deleteProperty: (_, key) => Reflect.deleteProperty(real(), key),
      ownKeys: () => Reflect.ownKeys(real()),
      getPrototypeOf: () => Reflect.getPrototypeOf(real()),
      getOwnPropertyDescriptor(_, key): PropertyDescriptor | undefined {
        const descriptor = Reflect.getOwnPropertyDescriptor(real(), key);
        return descriptor && { ...descriptor, configurable: true };
      },
    },
  );
}
