/** What user code is given. Its signal is made only if it is read, as that costs more than all the rest of a call. */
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
