import type { ContainerTiming } from '../../../app/options/settings.js';
import { LIMITS } from '../../../common/limits.js';
import type { Creation } from '../internals.js';

/** Facts about an app that are observed at run time, rather than set in its options. */
export interface AppFacts {
  readonly isTest: boolean;
  readonly hasHttp: boolean;
  /** Whether the app has called `listen()`. If not, no load balancer sends it traffic. */
  listens: boolean;
  /** Whether the start failed in a way that plain Nest reports only by rejecting `listen()`. */
  wasListenRefused: boolean;
  /** Whether the stop began with `app.close()`. */
  wasClosed: boolean;
  /** Whether the app has called `enableShutdownHooks()`. */
  hasShutdownHooks: boolean;
  /** Whether the app has its own listener for the signal that began the stop, and has called `close()` since. */
  closesOnSignal: boolean;
  /** The number of the app's signal handlers whose promise is still pending. Such a handler may yet call `close()`. */
  pendingHandlers: number;
  /** Whether the app has set `forceCloseConnections`. */
  forcesClose: boolean;
  /** The drain delay after SIGTERM that a package asks for, as `@nestjs/terminus` does. */
  packageDelay: number;
}

export function firstFacts({ modules, hasHttp }: Creation): AppFacts {
  const isTest = [...modules.values()].some(({ name }) => name === 'RootTestModule');
  return {
    isTest,
    hasHttp,
    listens: false,
    wasListenRefused: false,
    wasClosed: false,
    hasShutdownHooks: false,
    closesOnSignal: false,
    pendingHandlers: 0,
    forcesClose: false,
    packageDelay: 0,
  };
}

export function timingOf(facts: AppFacts): ContainerTiming {
  return {
    startTimeout: LIMITS.nestStart,
    drainDelay(usual, reason, options) {
      if (facts.isTest) return 0;
      const hasOwnDelay = options.drainDelay !== undefined || (facts.listens && !facts.wasClosed);
      return Math.max(hasOwnDelay ? usual : 0, reason === 'SIGTERM' ? facts.packageDelay : 0);
    },
    extraTime: () => facts.packageDelay,
  };
}
