import { SignalContext } from '../../common/async/signal-context.js';
import type { Hook, HookContext } from '../../common/hooks.js';
import { callable } from '../../common/options/checks.js';
import type { Component } from '../graph/component.js';
import type { Status } from '../state/status.js';

export interface ContextNeeds {
  readonly status: Pick<Status, 'reason' | 'failure'>;
  /** Is called with each clean-up that a hook passes to `defer()`. */
  readonly defer: (component: Component | undefined, cleanUp: Hook) => void;
}

/** The call that a context belongs to. */
interface Caller {
  readonly hook: Hook;
  readonly component: Component | undefined;
  readonly signal: AbortSignal;
}

/** The argument of a user's hook. */
export class Context extends SignalContext implements HookContext {
  readonly defer: HookContext['defer'];
  readonly #status: ContextNeeds['status'];

  constructor({ status, defer }: ContextNeeds, caller: Caller) {
    super(caller);
    this.#status = status;
    this.defer = (cleanUp) => {
      const { name } = caller.hook;
      callable(cleanUp, `What ${name} gave to defer()`);
      const run: Hook['run'] = (_, context) => cleanUp(context);
      defer(caller.component, { kind: 'shutdown', name: `${name} (deferred)`, settings: {}, run });
    };
  }

  get reason(): string | undefined {
    return this.#status.reason;
  }

  get error(): unknown {
    return this.#status.failure?.error;
  }
}
