/**
 * `object[key]`, for code that sees each of the app's classes or instances once. Each has a shape of its own, and V8 takes
 * longer to cache a plain lookup than Reflect takes to make one.
 */
export const read: (object: object, key: string | symbol) => unknown = Reflect.get;
