import type { CheckedOptions } from '../../app/options/options.js';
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

export function nestSettings(usual: Settings, options: CheckedOptions, known: Circumstances): Settings {
  return {
    ...usual,
    drainDelay(reason) {
      if (known.isTest) return 0;
      const hasOwnDelay = options.drainDelay !== undefined || (known.listens && !known.wasClosed);
      return Math.max(hasOwnDelay ? usual.drainDelay(reason) : 0, reason === 'SIGTERM' ? known.terminusDelay : 0);
    },
    shutdownTimeout: () => options.shutdownTimeout ?? usual.shutdownTimeout() + known.terminusDelay,
  };
}
