// The public types of states, events and reports. The core and every extension emit these events into one stream.

/** An app's states only move forward, in this order, and end in `stopped` or `failed`. */
export type State = 'idle' | 'starting' | 'running' | 'draining' | 'stopping' | 'stopped' | 'failed';

/** A provider is `starting` only if it has start hooks, and `stopping` only if it has something to run. */
export type ProviderState = 'idle' | 'constructed' | 'starting' | 'started' | 'stopping' | 'stopped' | 'failed';

/** A worker is in `backoff` while it waits to restart, and `failed` once it has been given up on. */
export type WorkerState = 'idle' | 'starting' | 'running' | 'backoff' | 'stopping' | 'stopped' | 'failed';

/** `idle` is before the opening, and `closing` lasts until its running work has ended. */
export type IntakeState = 'idle' | 'open' | 'held' | 'closing' | 'closed';

/** Why an intake is held: `intakes.only`, `pauseWhileDown`, `lease`, a suspended app, or by hand. */
export type Hold = 'role' | 'outage' | 'lease' | 'suspend()' | 'pause()';

/** An intake at one moment. */
export interface IntakeSnapshot {
  readonly name: string;
  readonly state: IntakeState;
  /** Why it takes no work. */
  readonly heldBy: readonly Hold[];
  /** How many pieces of work are running. */
  readonly running: number;
  /** The age of the oldest of them, in milliseconds. */
  readonly oldestMs: number | null;
  /** When it last finished one, as `Date.now()` gives it. */
  readonly lastFinishedAt: number | null;
  /** How many pieces have failed since the last that ended well. */
  readonly failuresInARow: number;
}

/** Which route a probe answers for. */
export type ProbeKind = 'readiness' | 'liveness';

/** How a hook ended. It is `skipped` if it was never called. */
export type Outcome = 'ok' | 'failed' | 'timeout' | 'skipped';

/** What an app can be asked to do while it runs. */
export type Operation = 'reload' | 'suspend' | 'resume';

/** `construct` is a constructor or factory; `launch` and `halt` begin and end a worker. `import` is only in a profile. The rest match the decorators. */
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

/** A `hook:slow` event names at most this many of those that wait: the nearest. */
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

/** Something that was still open when the drain ran out of time, or at the exit on a server that was not managed. */
export interface Cut {
  readonly kind: 'request' | 'connection' | 'work';
  /** For a request, its method and path. */
  readonly name: string;
}

/** How a stop went. `app.stop()` resolves to it. */
export interface StopReport {
  /** Whether nothing that the app was given failed, timed out or was cut short. */
  readonly ok: boolean;
  /** 0 when clean, 1 after a failure, 124 after only timeouts, 128 + n for a job that a signal cut short, or the code given to `lifecycle.shutdown`. */
  readonly exitCode: number;
  readonly reason: string;
  /** Everything that went wrong, as it was thrown, in order. */
  readonly errors: readonly unknown[];
  /** The hooks of the way down as they ended, and any hook of the start that did not succeed. */
  readonly hooks: readonly HookResult[];
  readonly cut: readonly Cut[];
  /** What was let go of without being a failure, if anything was, such as a stream that was still sending. */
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
