import { settingsOf, type CheckedOptions } from '../../app/options.js';
import { longestHookOf } from '../../app/time-limits.js';
import type { Component } from '../../lifecycle/graph/component.js';
import type { Settings } from '../../lifecycle/state/settings.js';

/** What is learnt about an app, after its options, that bears on the drain delay. */
export interface Circumstances {
  readonly isTest: boolean;
  /** Whether it was asked to listen. If not, no load balancer sends it anything. */
  listens: boolean;
  /** Whether the stop began with `app.close()`. */
  wasClosed: boolean;
  /** The `gracefulShutdownTimeoutMs` of `@nestjs/terminus`, which holds for SIGTERM. */
  terminusDelay: number;
}

export function nestSettings(
  options: CheckedOptions,
  known: Circumstances,
  components: readonly Component[],
): Settings {
  const usual = settingsOf(options, () => longestHookOf(components));
  return {
    ...usual,
    drainDelay(reason) {
      if (known.isTest) return 0;
      const hasOwnDelay = options.drainDelay !== undefined || (known.listens && !known.wasClosed);
      return Math.max(hasOwnDelay ? usual.drainDelay(reason) : 0, reason === 'SIGTERM' ? known.terminusDelay : 0);
    },
    get shutdownTimeout() {
      return options.shutdownTimeout ?? usual.shutdownTimeout + known.terminusDelay;
    },
  };
}
