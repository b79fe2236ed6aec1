import 'reflect-metadata';

export { createApp, type App } from './app/app.js';
export { bootstrap } from './app/bootstrap.js';
export { runScript } from './app/script.js';
export type { AppOptions, BootstrapOptions, HealthOptions } from './app/options/options.js';
export type { IntakeRules, IntakesOptions } from './common/options/intake-rules.js';
export type { Duration } from './common/options/duration.js';
export { TidewellError, type ErrorCode } from './common/errors.js';
export type {
  CronOptions,
  EveryOptions,
  HandlerOptions,
  HookContext,
  DrainOptions,
  HookOptions,
  ProbeOptions,
  ShutdownOptions,
  StartOptions,
  WorkerOptions,
} from './common/hooks.js';
export type { Logger } from './common/logger.js';
export { forwardRef, REQUEST, token, type ForwardRef, type InjectionToken, type Token } from './common/tokens.js';
export {
  Background,
  Cron,
  Every,
  LivenessProbe,
  OnDrain,
  OnEvent,
  OnInspect,
  OnReady,
  OnReload,
  OnResume,
  OnShutdown,
  OnStart,
  OnSuspend,
  OnTerminate,
  ReadinessProbe,
} from './decorators/hooks.js';
export {
  DependsOn,
  Inject,
  Injectable,
  InjectAll,
  Optional,
  type Dependency,
  type InjectableOptions,
} from './decorators/injection.js';
export { Module, type DynamicModule, type ModuleMetadata, type Provider } from './decorators/module.js';
export { provide } from './decorators/provide.js';
export { Health } from './health/health.js';
export { mountHealth } from './health/mount.js';
export type { HealthReport, HealthStatus, ProbeEntry } from './health/report.js';
export { Servers, type ListenTo } from './extensions/servers/servers.js';
export type { ProviderSnapshot, Snapshot, WorkerSnapshot } from './inspect/snapshot.js';
export type { Intake, IntakeOptions, Intakes } from './host/intakes.js';
export type { WorkContext } from './common/intakes.js';
export type {
  Cut,
  Hold,
  HookResult,
  HookTiming,
  IntakeSnapshot,
  IntakeState,
  LifecycleEvent,
  Operation,
  Outcome,
  Phase,
  ProbeKind,
  ProviderState,
  State,
  StopReport,
  WorkerState,
} from './common/events.js';
export { Lifecycle } from './host/lifecycle.js';
export type { Task, TaskOptions } from './host/tasks.js';
export { parallel, series, type ShutdownStep, type ShutdownTask } from './host/shutdown-tasks.js';
export type { OperationReport } from './extensions/operations/operations.js';
export type { WatchdogOptions } from './extensions/process/watchdog/watchdog.js';
export type { Scope } from './extensions/scopes/open-scope.js';
export { Scopes, type ScopeOptions } from './extensions/scopes/scopes.js';
export { childProcess, type ChildOptions } from './workers/runs/child-process.js';
export type { WorkerContext, WorkerFunction } from './workers/runs/context.js';
export type { Runnable } from './workers/runs/runnable.js';
export type { Strategy } from './workers/tree/member.js';
export { Supervisor, type GroupSpec, type WorkerHandle, type WorkerSpec } from './workers/supervisor.js';
