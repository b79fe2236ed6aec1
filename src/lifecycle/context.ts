import type { Hook, HookContext } from '../common/hooks.js';
import { callable } from '../common/options.js';
import type { Component } from './component.js';
import type { Runner } from './runner.js';

/** What a hook, probe or handler is given. */
export class Context implements HookContext {
  // One shared getter keeps the signal lazy and the object cheap, and an own property survives `{ ...context }`.
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: Context): AbortSignal {
      return this.#call.signal;
    },
  };

  declare readonly signal: AbortSignal;
  readonly defer: HookContext['defer'];
  readonly #runner: Runner;
  readonly #call: { readonly signal: AbortSignal };

  constructor(
    runner: Runner,
    component: Component | undefined,
    call: { readonly name: string; readonly signal: AbortSignal },
  ) {
    this.#runner = runner;
    this.#call = call;
    this.defer = (cleanUp) => {
      callable(cleanUp, `What ${call.name} gave to defer()`);
      const run: Hook['run'] = (_, context) => cleanUp(context);
      runner.onDefer(component, { kind: 'shutdown', name: `${call.name} (deferred)`, settings: {}, run });
    };
    Object.defineProperty(this, 'signal', Context.#signal);
  }

  get reason(): string | undefined {
    return this.#runner.status.reason;
  }
}
