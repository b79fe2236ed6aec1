import type { ContainerTiming } from '../../../app/options/settings.js';
import { LIMITS } from '../../../common/limits.js';
import type { Creation } from '../internals.js';

/** What is learnt about an app besides its options. */
export interface AppFacts {
  readonly isTest: boolean;
  readonly hasHttp: boolean;
  /** Whether it was asked to listen. If not, no load balancer sends it anything. */
  listens: boolean;
  /** Whether the start failed in a way that plain Nest reports only by rejecting `listen()`. */
  wasListenRefused: boolean;
  /** Whether the stop began with `app.close()`. */
  wasClosed: boolean;
  /** Whether it has called `enableShutdownHooks()`. */
  hasShutdownHooks: boolean;
  /** Whether it listens for the signal that began the stop, and has called `close()` since. */
  closesOnSignal: boolean;
  /** How many of its own signal handlers have returned a promise that is still pending. Such a handler may yet call `close()`. */
  pendingHandlers: number;
  /** Whether it has set `forceCloseConnections`. */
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
