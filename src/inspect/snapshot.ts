import { messageOf } from '../common/errors.js';
import type { HookKind } from '../common/hooks.js';
import type { Health } from '../health/health.js';
import type { Servers } from '../http/servers.js';
import type { Component } from '../lifecycle/component.js';
import { Context } from '../lifecycle/context.js';
import type { Engine } from '../lifecycle/engine.js';
import type { Cut, HookTiming, ProviderState, State, WorkerState } from '../lifecycle/events.js';
import { Group, type Strategy } from '../workers/group.js';
import type { Member } from '../workers/member.js';
import type { Supervisor } from '../workers/supervisor.js';

export interface ProviderSnapshot {
  readonly name: string;
  readonly module: string;
  /** The names of the providers that it starts after. */
  readonly dependencies: readonly string[];
  readonly state: ProviderState;
  /** The hooks that it declares. */
  readonly hooks: readonly { readonly name: string; readonly kind: HookKind; readonly order?: number }[];
  /** The hooks that have ended. */
  readonly timings: readonly HookTiming[];
  /** What its `@OnInspect` methods returned, by their names. */
  readonly details?: Readonly<Record<string, unknown>>;
}

export interface WorkerSnapshot {
  readonly name: string;
  readonly state: WorkerState;
  readonly restarts: number;
  readonly lastError?: string;
  /** Only a group has these two. */
  readonly strategy?: Strategy;
  readonly members?: readonly WorkerSnapshot[];
}

export interface SignalPolicy {
  readonly shutdown: readonly string[];
  readonly reload: readonly string[];
  /** Those that a source of `tidewell/control` hears. */
  readonly routed: readonly string[];
  readonly forceExitOnSignalCount: number;
}

/** An app at one moment, as plain JSON. It holds no instances and no configured values. */
export interface Snapshot {
  readonly state: State;
  readonly suspended: boolean;
  /** Why it is stopping. */
  readonly reason: string | null;
  /** `null` unless the app has taken the process's signals. */
  readonly signals: SignalPolicy | null;
  readonly providers: readonly ProviderSnapshot[];
  /** The hooks that have ended and belong to no provider, and the drain. */
  readonly timings: readonly HookTiming[];
  /** The hooks that have begun and not settled. */
  readonly running: readonly string[];
  readonly probes: readonly {
    readonly name: string;
    readonly kind: 'readiness' | 'liveness';
    readonly critical: boolean;
    readonly status: 'up' | 'down' | 'unknown';
  }[];
  readonly workers: readonly WorkerSnapshot[];
  readonly servers: readonly { readonly address: string; readonly listening: boolean; readonly connections: number }[];
  /** What a drain would wait for. */
  readonly open: readonly Cut[];
}

export interface Inspected {
  readonly engine: Engine;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  readonly signalPolicy?: () => SignalPolicy;
}

export function takeSnapshot({ engine, health, servers, supervisor, signalPolicy }: Inspected): Snapshot {
  const { status, runner } = engine;
  return {
    state: status.state,
    suspended: status.suspended,
    reason: status.reason ?? null,
    signals: signalPolicy?.() ?? null,
    providers: runner.components.map((component) => providerOf(component, engine)),
    timings: runner.ledger.unowned.map((timing) => ({ ...timing })),
    running: [...runner.running].map(({ hook }) => hook.name),
    probes: (['readiness', 'liveness'] as const).flatMap((kind) =>
      health.probes[kind].map(({ hook, last }) => ({
        name: hook.name,
        kind,
        critical: hook.settings.critical ?? true,
        status: last?.entry.status ?? 'unknown',
      })),
    ),
    workers: (supervisor.list() as Member[])
      .filter(({ parent }) => !parent || parent === supervisor.root)
      .map(workerOf),
    servers: servers.describe(),
    open: [...servers.open(), ...engine.work.open()].map((cut) => ({ ...cut })),
  };
}

function providerOf(component: Component, engine: Engine): ProviderSnapshot {
  const inspectors = component.state === 'idle' ? [] : component.hooksOf('inspect');
  const details = inspectors.map((hook): [string, unknown] => {
    try {
      const context = new Context(engine.runner, component, { name: hook.name, signal: engine.status.over });
      return [hook.name, JSON.parse(JSON.stringify([hook.run(component.instance, context)]).slice(1, -1))];
    } catch (error) {
      return [hook.name, { error: messageOf(error) }];
    }
  });
  return {
    name: component.name,
    module: component.module,
    dependencies: [...new Set(component.dependencies.map(({ name }) => name))],
    state: component.state,
    hooks: component.hooks.flatMap(({ name, kind, settings: { order } }) =>
      kind === 'launch' || kind === 'halt' || kind === 'construct'
        ? []
        : { name, kind, ...(order !== undefined && { order }) },
    ),
    timings: component.timings.map((timing) => ({ ...timing })),
    ...(details.length > 0 && { details: Object.fromEntries(details) }),
  };
}

function workerOf(member: Member): WorkerSnapshot {
  const { name, state, restarts, lastError } = member;
  return {
    name,
    state,
    restarts,
    ...(lastError !== undefined && { lastError: messageOf(lastError) }),
    ...(member instanceof Group && { strategy: member.strategy, members: member.members.map(workerOf) }),
  };
}
