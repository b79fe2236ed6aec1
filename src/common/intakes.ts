import type { Calendar } from './options/cron.js';
import type { CheckedRules } from './options/intake-rules.js';

/** The context that a job, message handler or other piece of work receives. */
export interface WorkContext {
  /** Aborts only if the stop runs out of time for this work, or its lease is lost. */
  readonly signal: AbortSignal;
  /** Under a lease, a number that increases with each new leader. */
  readonly fencingToken?: number;
}

/** A piece of running work, as logs and snapshots show it. */
export interface NamedWork {
  readonly name: string;
  /** When the work began, as a `performance.now()` time. */
  readonly since: number;
}

/** Details about an intake that its creator provides for the extensions. The core does not read them. */
export interface IntakeFacts {
  /** The intake's own `lease`, `pauseWhileDown` and `stalledAfter`. */
  readonly rules?: CheckedRules;
  /** `'app'` is for `intakes.add()`, and `'search'` for a consumer that was found in a provider's fields. */
  readonly madeBy?: 'app' | 'search';
  /** Checks whether the source is still consuming. */
  readonly probe?: () => unknown;
  /** For a worker: whether it would run if it were not held. */
  readonly wouldRun?: () => boolean;
  /** For a worker: whether its function is running. */
  readonly isRunning?: () => boolean;
  /** For a worker: how long it may take to end. */
  readonly timeout?: () => number;
  /** Whether the intake's work may include subscriptions, which never count as stalled. */
  readonly isOpenEnded?: boolean;
  /** For an HTTP server: the in-flight requests whose replies have not begun. */
  readonly unanswered?: () => NamedWork[];
}

/** The view of a cron schedule that a new leader needs to catch up on missed ticks. */
export interface CronSchedule {
  /** The schedule's name, which is the same on every replica. */
  readonly name: string;
  readonly calendar: Calendar;
  /** Runs a tick that no replica has run. Like every tick, it must first call `TickClaims.claim`, so that no other replica runs it too. */
  readonly runMissed: (due: number) => void;
}

/** Keeps a leased cron schedule from missing or repeating a tick when the leader changes. */
export interface TickClaims {
  /** Awaited before each tick. The tick may run only if this resolves to true. It never rejects. */
  claim(due: number): Promise<boolean>;
  /** Called when the schedule ends. */
  close(): void;
}
