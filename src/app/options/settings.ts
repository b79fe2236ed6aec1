import { DEFAULT_DRAIN_TIMEOUT, LIMITS, STREAMS_SHARE } from '../../common/limits.js';
import { isFromOutside } from '../../extensions/process/managers.js';
import type { Platform } from '../../extensions/process/platforms.js';
import type { ServerSettings } from '../../extensions/servers/settings.js';
import type { Providers, Settings } from '../../lifecycle/index.js';
import type { WorkerSettings } from '../../workers/runs/worker-core.js';
import { Budget } from './budget.js';
import { longestStart } from './longest-start.js';
import type { CheckedOptions } from './options.js';
import { DEFAULT_HOOK_TIMEOUT } from './time-limits.js';

const USUAL_START: number = 120_000;

/** A server keeps an idle connection this much longer than its balancer does. */
const KEEP_ALIVE_MARGIN: number = 5000;

export type AppSettings = Settings & ServerSettings & WorkerSettings;

/** How a container, such as Nest's, changes the default time limits. */
export interface ContainerTiming {
  /** The default `startTimeout`. The container notices by itself if the start is stuck on an empty event loop. */
  readonly startTimeout: number;
  /** Returns the drain delay to use. `usual` is the delay that the options and the platform ask for. */
  drainDelay(usual: number, reason: string, options: CheckedOptions): number;
  /** How much is added to the default `shutdownTimeout`. */
  extraTime(): number;
}

/** What the defaults depend on, besides the options. The functions are called when a limit is needed. */
export interface AppSituation {
  readonly platform: Platform | undefined;
  readonly providers: () => Providers;
  /** Whether a server is listening, to which a load balancer may be sending requests. */
  readonly isListening: () => boolean;
  readonly timing: ContainerTiming | undefined;
}

/** Each limit is read from `options` when it is needed, because a Nest app learns its options after its start has begun. */
export function settingsOf(options: CheckedOptions, situation: AppSituation): AppSettings {
  const { platform, providers, isListening, timing } = situation;
  const usualStart = timing?.startTimeout ?? USUAL_START;
  const budgetOn = (host: Platform | undefined): Budget => new Budget(options, host, providers().longestStopHook);
  // The platform's grace period does not apply to a stop that the app begins itself, as at the end of a job.
  const budgetFor = (reason: string | undefined): Budget => budgetOn(isFromOutside(reason) ? platform : undefined);
  const isDelayed = (reason: string): boolean => {
    // Ctrl-C and nodemon's restart come from a developer, so there is no load balancer to wait for.
    const undelayed = [!platform?.sendsInterrupt && 'SIGINT', !options.signals && 'SIGUSR2'];
    if (undelayed.includes(reason)) return false;
    return options.drainDelay !== undefined || (!!platform?.drainDelay && isListening());
  };
  return {
    get startTimeout() {
      return options.startTimeout ?? usualStart;
    },
    get startTimeoutKeepsProcess() {
      return options.startTimeout !== undefined || !timing;
    },
    longestStart: () => options.startTimeout ?? Math.max(usualStart, longestStart(providers().all) + USUAL_START / 2),
    drainDelay(reason) {
      const usual = isDelayed(reason) ? budgetOn(platform).drainDelay : 0;
      return timing?.drainDelay(usual, reason, options) ?? usual;
    },
    drainTimeout: (reason, left) => budgetFor(reason).drainTimeout(left),
    stragglerTimeout: (drainLimit) => options.streams?.limit ?? drainLimit * STREAMS_SHARE,
    shutdownTimeout: (reason) =>
      options.shutdownTimeout ?? budgetFor(reason).shutdownTimeout + (timing?.extraTime() ?? 0),
    get hookTimeout() {
      return options.hookTimeout ?? DEFAULT_HOOK_TIMEOUT;
    },
    get slowHookAfter() {
      return options.slowHookAfter ?? 5000;
    },
    get concurrency() {
      return options.concurrency ?? Infinity;
    },
    get ignoreError() {
      return options.ignoreError;
    },
    get writeOffAfter() {
      const { drainTimeout = Infinity } = options;
      return drainTimeout === Infinity ? DEFAULT_DRAIN_TIMEOUT : drainTimeout;
    },
    get streams() {
      return { idle: 3000, ...options.streams };
    },
    isScript: options.isScript ?? false,
    idleSocket: options.isTest ? 0 : LIMITS.idleSocket,
    keepAliveTimeout: platform?.balancerIdle && platform.balancerIdle + KEEP_ALIVE_MARGIN,
    get workerTimeout() {
      const withoutHooks = new Budget(options, platform, 0);
      const timeForWork = withoutHooks.knowsGrace ? withoutHooks.longestDrain : 0;
      return options.hookTimeout ?? Math.max(DEFAULT_HOOK_TIMEOUT, timeForWork);
    },
  };
}
