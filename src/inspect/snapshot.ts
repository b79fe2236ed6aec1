import { messageOf } from '../common/errors.js';
import type {
  Cut,
  HookTiming,
  IntakeSnapshot,
  ProbeKind,
  ProviderState,
  State,
  WorkerState,
} from '../common/events.js';
import type { Hook, HookKind } from '../common/hooks.js';
import type { Suspension } from '../extensions/operations/operations.js';
import type { Listeners } from '../extensions/servers/listeners.js';
import type { Probes } from '../health/probes.js';
import type { Finding } from '../health/report.js';
import { Context, type Component, type ContextNeeds, type Core } from '../lifecycle/index.js';
import type { WorkerRegistry } from '../workers/registry.js';
import type { Ticks } from '../workers/runs/ticks.js';
import { Group } from '../workers/tree/group.js';
import type { Member, Strategy } from '../workers/tree/member.js';
import { shownAs } from '../workers/tree/states.js';

/** One provider in a {@link Snapshot}. */
export interface ProviderSnapshot {
  readonly name: string;
  readonly module: string;
  /** The names of the providers that must start before this one. */
  readonly dependencies: readonly string[];
  readonly state: ProviderState;
  /** The message of the first error from the provider's hooks, or from one of its workers that stopped the app. */
  readonly error?: string;
  /** The hooks that the provider declares. */
  readonly hooks: readonly { readonly name: string; readonly kind: HookKind; readonly order?: number }[];
  /** The timings of the provider's finished hooks. */
  readonly timings: readonly HookTiming[];
  /** The return values of the provider's `@OnInspect` methods, by hook name. */
  readonly details?: Readonly<Record<string, unknown>>;
}

/** One worker, or a group of them, in a {@link Snapshot}. */
export interface WorkerSnapshot {
  readonly name: string;
  readonly state: WorkerState;
  readonly restarts: number;
  readonly lastError?: string;
  /** `strategy` and `members` are set only for a group. */
  readonly strategy?: Strategy;
  readonly members?: readonly WorkerSnapshot[];
}

export interface SignalPolicy {
  readonly shutdown: readonly string[];
  readonly reload: readonly string[];
  /** The signals that a `signals()` source of `tidewell/control` turns into events. */
  readonly routed: readonly string[];
  readonly forceExitOnSignalCount: number;
}

/** The state of an app at one moment, as plain JSON. It contains no instances and no configuration values. */
export interface Snapshot {
  readonly state: State;
  readonly suspended: boolean;
  /** Why the app is stopping, or `null` if no stop has begun. */
  readonly reason: string | null;
  /** How the app handles process signals, or `null` if it has installed no signal handlers. */
  readonly signals: SignalPolicy | null;
  readonly providers: readonly ProviderSnapshot[];
  /** The timings of the drain, and of finished hooks that belong to no provider. */
  readonly timings: readonly HookTiming[];
  /** The names of the running hooks and ticks, including calls that timed out and have not settled. */
  readonly running: readonly string[];
  readonly probes: readonly {
    readonly name: string;
    readonly kind: ProbeKind;
    readonly critical: boolean;
    readonly status: 'up' | 'down' | 'unknown';
    /** Why the probe is down. Set only with `health: { exposeErrors: true }`. */
    readonly error?: string;
  }[];
  /**
   * Health problems that come from no probe: a worker that keeps failing degrades readiness, and stalled work fails
   * liveness.
   */
  readonly troubles: readonly { readonly name: string; readonly kind: ProbeKind; readonly error?: string }[];
  readonly workers: readonly WorkerSnapshot[];
  readonly servers: readonly { readonly address: string; readonly listening: boolean; readonly connections: number }[];
  /** Every source of incoming work: servers, workers, event sources, and intakes added with `lifecycle.intakes.add`. */
  readonly intakes: readonly IntakeSnapshot[];
  /** In a NestJS app, the packages whose work is drained. */
  readonly integrations?: readonly string[];
  /** The in-flight work that a drain would wait for if it began now. */
  readonly open: readonly Cut[];
}

interface Inspected extends Core {
  readonly suspension: Suspension;
  readonly probes: Probes;
  readonly listeners: Listeners;
  readonly registry: WorkerRegistry;
  readonly ticks: Ticks;
  readonly signals: SignalPolicy | undefined;
}

export function takeSnapshot(app: Inspected): Snapshot {
  const { status, providers, stopReport, runner, abandoned, intakes, work, probes, listeners, registry, ticks } = app;
  const timings = stopReport.timings.byProvider();
  return {
    state: status.state,
    suspended: app.suspension.isSuspended,
    reason: status.reason ?? null,
    signals: app.signals ?? null,
    providers: providers.all.map((component) => providerOf(component, timings.get(component) ?? [], app)),
    timings: timings.get(undefined) ?? [],
    running: [...runner.running]
      .map(({ hook }) => hook.name)
      .concat([...new Set([...ticks.names, ...abandoned.names()])]),
    probes: probes.all.map(({ hook, last }) => ({
      name: hook.name,
      kind: hook.kind as ProbeKind,
      critical: hook.settings.critical ?? true,
      status: last?.entry.status ?? 'unknown',
      ...errorOf(last),
    })),
    troubles: (['readiness', 'liveness'] as const).flatMap((kind) =>
      probes.otherFindings(kind).map((finding) => ({ name: finding.name, kind, ...errorOf(finding) })),
    ),
    workers: registry.topMembers.map(workerOf),
    servers: listeners.describe(),
    intakes: intakes.all.map((intake) => intake.describe()),
    open: [intakes, work.ownedBy('drain'), work.tracked].flatMap((part) => part.unfinished()),
  };
}

function errorOf(finding: Finding | undefined): { error?: string } {
  const message = finding?.entry.message;
  return finding?.entry.status === 'down' && typeof message === 'string' ? { error: message } : {};
}

function providerOf(component: Component, timings: HookTiming[], needs: ContextNeeds): ProviderSnapshot {
  const { name, module, state, failure } = component;
  const inspectors = state === 'idle' ? [] : component.hooksOf('inspect');
  const details = inspectors.map((hook): [string, unknown] => [hook.name, detailsOf(hook, component, needs)]);
  return {
    name,
    module,
    dependencies: [...new Set(component.dependencies.map((dependency) => dependency.name))],
    state,
    ...(failure && { error: messageOf(failure.error) }),
    hooks: component.hooks.flatMap(declared),
    timings,
    ...(details.length > 0 && { details: Object.fromEntries(details) }),
  };
}

function declared({ name, kind, settings: { order } }: Hook): ProviderSnapshot['hooks'] {
  if (kind === 'launch' || kind === 'halt' || kind === 'construct') return [];
  return [{ name, kind, ...(order !== undefined && { order }) }];
}

/** Calls an `@OnInspect` method, and returns its result as plain JSON. */
function detailsOf(hook: Hook, component: Component, needs: ContextNeeds): unknown {
  try {
    const context = new Context(needs, { hook, component, signal: new AbortController().signal });
    // Wrapped in an array because `JSON.stringify(undefined)` returns no text to parse.
    const json = JSON.stringify([hook.run(component.instance, context)]);
    return (JSON.parse(json) as unknown[])[0];
  } catch (error) {
    return { error: messageOf(error) };
  }
}

function workerOf(member: Member): WorkerSnapshot {
  const { name, restarts, lastError } = member;
  return {
    name,
    state: shownAs(member.state),
    restarts,
    ...(lastError !== undefined && { lastError: messageOf(lastError) }),
    ...(member instanceof Group && { strategy: member.strategy, members: [...member.members].map(workerOf) }),
  };
}
