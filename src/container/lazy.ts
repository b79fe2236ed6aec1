/** Stands in for an object that may not exist yet. `get` is asked on every use. */
export function lazyProxy(get: () => unknown): object {
  const real = (): object => get() as object;
  const bound = new WeakMap<object, unknown>();
  return new Proxy(
    {},
    {
      get(_, key): unknown {
        const value: unknown = Reflect.get(real(), key);
        if (typeof value !== 'function' || key === 'constructor' || Object.hasOwn(real(), key)) return value;
        // A method that reads #private fields must be called on the object itself.
        if (!bound.has(value)) bound.set(value, value.bind(real()));
        return bound.get(value);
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
