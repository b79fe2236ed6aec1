import type { Calendar } from './options/cron.js';
import type { CheckedRules } from './options/intake-rules.js';

/** What a piece of work is given. */
export interface WorkContext {
  /** Aborts only if the stop runs out of time for this work, or its lease is lost. */
  readonly signal: AbortSignal;
  /** Under a lease, a number that is higher for each new holder. */
  readonly fencingToken?: number;
}

/** A piece of running work, as logs and snapshots show it. */
export interface NamedWork {
  readonly name: string;
  /** When it began, on the clock of `performance.now()`. */
  readonly since: number;
}

/** What the creator of an intake tells the extensions about it. The core does not read any of this. */
export interface IntakeFacts {
  /** The intake's own `lease`, `pauseWhileDown` and `stalledAfter`. */
  readonly rules?: CheckedRules;
  /** `'app'` is for `intakes.add()`, and `'search'` for a consumer that was found in a provider's fields. */
  readonly madeBy?: 'app' | 'search';
  /** Says whether the source still consumes. */
  readonly probe?: () => unknown;
  /** For a worker: whether it would run if it were not held. */
  readonly wouldRun?: () => boolean;
  /** For a worker: whether its function is running. */
  readonly isRunning?: () => boolean;
  /** For a worker: how long it may take to end. */
  readonly timeout?: () => number;
  /** Whether any of its work may be a subscription, which never counts as stalled. */
  readonly isOpenEnded?: boolean;
  /** For an HTTP server: the requests that have not begun their replies. */
  readonly unanswered?: () => NamedWork[];
}

/** A cron schedule, as the catch-up of its lease sees it. */
export interface CronSchedule {
  /** The same on every replica. */
  readonly name: string;
  readonly calendar: Calendar;
  /** Runs a tick that no replica has run. That tick must be claimed like any other. */
  readonly runMissed: (due: number) => void;
}

/** Keeps a leased cron schedule from missing or repeating a tick when the lease changes hands. */
export interface TickClaims {
  /** Is awaited before each tick, and never rejects. The tick may run only if this gives true. */
  claim(due: number): Promise<boolean>;
  /** Is called when the schedule ends. */
  close(): void;
}
