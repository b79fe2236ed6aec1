/** `await` and `Promise.all` hand a promise two of the engine's own functions, which have no name. */
function isOfEngine(callback: unknown): boolean {
  return typeof callback === 'function' && callback.name === '' && String(callback).includes('[native code]');
}

/** Gives a promise that settles as `promise` does, and calls `notify` if it, or one that is chained to it, is awaited. */
export function whenAwaited<T>(promise: Promise<T>, notify: () => void): Promise<T> {
  let isInFinally = false;
  // `await` passes by the `then` of a plain promise.
  class Watched<Value> extends Promise<Value> {
    override then<Fulfilled = Value, Rejected = never>(
      fulfilled?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
      rejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
    ): Promise<Fulfilled | Rejected> {
      if (!isInFinally && isOfEngine(fulfilled) && isOfEngine(rejected)) notify();
      return super.then(fulfilled, rejected);
    }

    override finally(settled?: (() => void) | null): Promise<Value> {
      isInFinally = true;
      const chained = super.finally(settled);
      isInFinally = false;
      return chained;
    }
  }
  return Watched.resolve(promise);
}
