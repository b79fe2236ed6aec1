/**
 * The base of the context objects passed to user code. `signal` is created lazily, as it costs more than the rest of a
 * call.
 */
export class SignalContext {
  // One shared getter keeps the object cheap, and an own property survives `{ ...context }`.
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: SignalContext): AbortSignal {
      return this.#source.signal;
    },
  };

  declare readonly signal: AbortSignal;
  readonly #source: { readonly signal: AbortSignal };

  constructor(source: { readonly signal: AbortSignal }) {
    this.#source = source;
    Object.defineProperty(this, 'signal', SignalContext.#signal);
  }
}
