// The public types of states, events and reports. The core and every extension emit these events into one stream.

/** An app's states only move forward, in this order, and end in `stopped` or `failed`. */
export type State = 'idle' | 'starting' | 'running' | 'draining' | 'stopping' | 'stopped' | 'failed';

/**
 * A provider's state. It passes through `starting` only if it has start hooks, and `stopping` only if its stop runs a
 * hook.
 */
export type ProviderState = 'idle' | 'constructed' | 'starting' | 'started' | 'stopping' | 'stopped' | 'failed';

/** A worker's state. It is in `backoff` while it waits to restart, and `failed` once its supervisor gives up. */
export type WorkerState = 'idle' | 'starting' | 'running' | 'backoff' | 'stopping' | 'stopped' | 'failed';

/**
 * The state of an intake, which is a source of work such as a server or a queue consumer. It is `idle` until it opens, `held` while paused, and `closing` until its in-flight work has
 * ended.
 */
export type IntakeState = 'idle' | 'open' | 'held' | 'closing' | 'closed';

/**
 * Why an intake is paused: `intakes.only` excludes it (`role`), a dependency is down (`outage`), this replica is not
 * the leader (`lease`), the app is suspended, or `pause()` was called.
 */
export type Hold = 'role' | 'outage' | 'lease' | 'suspend()' | 'pause()';

/** An intake at one moment. */
export interface IntakeSnapshot {
  readonly name: string;
  readonly state: IntakeState;
  /** The reasons why the intake is paused. Empty if it is not. */
  readonly heldBy: readonly Hold[];
  /** The number of in-flight jobs, messages or other pieces of work. */
  readonly running: number;
  /** The age of the oldest in-flight work, in milliseconds. */
  readonly oldestMs: number | null;
  /** When the intake last finished a piece of work, as a `Date.now()` timestamp. */
  readonly lastFinishedAt: number | null;
  /** The number of failures since the last success. */
  readonly failuresInARow: number;
}

/** Whether a probe checks readiness or liveness. */
export type ProbeKind = 'readiness' | 'liveness';

/** How a hook ended. It is `skipped` if it was never called. */
export type Outcome = 'ok' | 'failed' | 'timeout' | 'skipped';

/** An operation that can be requested of a running app. */
export type Operation = 'reload' | 'suspend' | 'resume';

/**
 * The phase that a hook runs in. `construct` is a constructor or factory, `launch` and `halt` start and stop a worker,
 * and `import` appears only in a profile. The others match the decorators.
 */
export type Phase =
  'import' | 'construct' | 'start' | 'launch' | 'ready' | 'drain' | 'halt' | 'shutdown' | 'terminate' | Operation;

export const WAY_DOWN: readonly Phase[] = ['drain', 'halt', 'shutdown', 'terminate'];

export function isWayDown(phase: string): boolean {
  return (WAY_DOWN as readonly string[]).includes(phase);
}

/** Whether hooks of this phase can run any number of times in one app. */
export function isRepeatable(phase: string): boolean {
  return phase === 'reload' || phase === 'suspend' || phase === 'resume';
}

/** A `hook:slow` event names at most this many of the providers that wait for the hook, nearest first. */
export const MOST_WAITING: number = 100;

/** How one call of a hook ended. */
export interface HookResult {
  readonly name: string;
  readonly phase: Phase;
  readonly outcome: Outcome;
  readonly durationMs: number;
  readonly error?: unknown;
}

/** When a hook ran, for the timeline. */
export interface HookTiming extends Omit<HookResult, 'error'> {
  /** Milliseconds since the app was created. */
  readonly startMs: number;
}

/**
 * A request, connection or task that was still open when the drain timed out, or on an unmanaged server at the exit.
 */
export interface Cut {
  readonly kind: 'request' | 'connection' | 'work';
  /** For a request, its method and path. */
  readonly name: string;
}

/** How a stop went. `app.stop()` resolves to it. */
export interface StopReport {
  /** Whether the app stopped cleanly: no hook or work failed, timed out or was aborted. */
  readonly ok: boolean;
  /** 0 when clean, 1 after a failure, 124 after only timeouts, 128 + n for a job that a signal cut short, or the code given to `lifecycle.shutdown`. */
  readonly exitCode: number;
  readonly reason: string;
  /** Every error, as it was thrown, in order. */
  readonly errors: readonly unknown[];
  /** The results of the stop's hooks, in the order they ended, and of any start hook that did not succeed. */
  readonly hooks: readonly HookResult[];
  readonly cut: readonly Cut[];
  /**
   * Work that was abandoned without counting as a failure, such as a stream that was still sending. Absent if there was
   * none.
   */
  readonly dropped?: readonly string[];
  readonly durationMs: number;
}

/** Everything that happens to an app. Logs, timings and telemetry are all made from these. */
export type LifecycleEvent = Readonly<
  | { type: 'state'; state: State; previous: State; reason?: string }
  | { type: 'provider'; name: string; state: ProviderState; error?: unknown }
  | { type: 'hook:begin'; name: string; phase: Phase; provider?: string }
  | ({ type: 'hook:end'; provider?: string; done: number; total: number } & HookResult)
  | { type: 'hook:slow'; name: string; phase: Phase; elapsedMs: number; waiting: readonly string[] }
  | { type: 'hook:retry'; name: string; attempt: number; attempts: number; delayMs: number; error: unknown }
  | { type: 'listening'; address: string; probes?: boolean }
  | { type: 'drain:delay'; delayMs: number }
  | { type: 'drain:slow'; elapsedMs: number; open: readonly Cut[] }
  | { type: 'drain:streams'; names: readonly string[] }
  | { type: 'drain:end'; durationMs: number; cut: readonly Cut[]; hasOverrun?: boolean }
  | {
      type: 'probe';
      name: string;
      kind: ProbeKind;
      up: boolean;
      changed: boolean;
      durationMs: number;
      error?: unknown;
    }
  | { type: 'worker'; name: string; state: WorkerState; restarts: number; delayMs?: number; error?: unknown }
  | { type: 'work:end'; intake: string; name: string; ok: boolean; durationMs: number; error?: unknown }
  | { type: 'hold'; name: string; hold: Hold; held: boolean; reason: string; heldBy: readonly Hold[] }
  | { type: 'operation'; operation: Operation; ok: boolean; durationMs: number }
  | {
      type: 'error';
      source: string;
      error: unknown;
      fatal: boolean;
      /** For a hook of a request's scope that failed after the reply had gone: the request's method and path. */
      afterReplyTo?: string;
    }
  | { type: 'notice'; message: string }
  | { type: 'warning'; message: string }
  | { type: 'report'; report: StopReport }
>;
