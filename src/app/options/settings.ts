import { isFromOutside } from '../../extensions/process/managers.js';
import type { Platform } from '../../extensions/process/platforms.js';
import { DEFAULT_DRAIN_TIMEOUT, LIMITS, longestStart, type Providers, type Settings } from '../../lifecycle/index.js';
import { Budget } from './budget.js';
import type { CheckedOptions } from './options.js';
import { DEFAULT_HOOK_TIMEOUT } from './time-limits.js';

const USUAL_START: number = 120_000;

/** A server keeps an idle connection this much longer than its balancer does. */
const KEEP_ALIVE_MARGIN: number = 5000;

/** What the defaults depend on, besides the options. The functions are asked when a limit is needed. */
export interface AppSituation {
  readonly platform: Platform | undefined;
  readonly isTest: boolean;
  readonly providers: () => Providers;
  /** Whether anything listens that a load balancer may feed. */
  readonly isListening: () => boolean;
}

export function settingsOf(
  options: CheckedOptions,
  { platform, isTest, providers, isListening }: AppSituation,
): Settings {
  const budgetOn = (host: Platform | undefined): Budget =>
    new Budget(options, host, providers().hookCounts.longestOnWayDown);
  // No platform's clock runs for a stop that the app itself has begun, such as the end of a job.
  const budgetFor = (reason: string | undefined): Budget => budgetOn(isFromOutside(reason) ? platform : undefined);
  // Ctrl-C and nodemon's restart come from a person, not from a load balancer's owner.
  const undelayed = [!platform?.sendsInterrupt && 'SIGINT', !options.signals && 'SIGUSR2'];
  const isDelayed = (reason: string): boolean =>
    !undelayed.includes(reason) && (options.drainDelay !== undefined || (!!platform?.drainDelay && isListening()));
  const { drainTimeout = Infinity } = options;
  const withoutHooks = new Budget(options, platform, 0);
  const timeForWork = withoutHooks.knowsGrace ? withoutHooks.longestDrain : 0;
  return {
    startTimeout: options.startTimeout ?? USUAL_START,
    longestStart: () => options.startTimeout ?? Math.max(USUAL_START, longestStart(providers().all) + USUAL_START / 2),
    drainDelay: (reason) => (isDelayed(reason) ? budgetOn(platform).drainDelay : 0),
    drainTimeout: (reason, left) => budgetFor(reason).drainTimeout(left),
    writeOffAfter: drainTimeout === Infinity ? DEFAULT_DRAIN_TIMEOUT : drainTimeout,
    streams: { idle: 3000, ...options.streams },
    hookTimeout: options.hookTimeout ?? DEFAULT_HOOK_TIMEOUT,
    workerTimeout: options.hookTimeout ?? Math.max(DEFAULT_HOOK_TIMEOUT, timeForWork),
    shutdownTimeout: (reason) => budgetFor(reason).shutdownTimeout,
    idleSocket: isTest ? 0 : LIMITS.idleSocket,
    keepAliveTimeout: platform?.balancerIdle && platform.balancerIdle + KEEP_ALIVE_MARGIN,
    slowHookAfter: options.slowHookAfter ?? 5000,
    concurrency: options.concurrency ?? Infinity,
    ignoreError: options.ignoreError,
  };
}
