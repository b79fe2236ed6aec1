import 'reflect-metadata';

export { createApp, type App } from './app/app.js';
export { bootstrap } from './app/bootstrap.js';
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
export type { HealthReport } from './health/report.js';
export { Servers } from './servers/servers.js';
export type { Snapshot } from './inspect/snapshot.js';
export type { Intake, IntakeOptions, Intakes } from './host/intakes.js';
export type { WorkContext } from './lifecycle/work/intake.js';
export type {
  Hold,
  HookResult,
  IntakeState,
  LifecycleEvent,
  State,
  StopReport,
  WorkerState,
} from './lifecycle/state/events.js';
export { Lifecycle } from './host/lifecycle.js';
export { parallel, series, type ShutdownStep } from './lifecycle/phases/shutdown-task.js';
export type { OperationReport } from './lifecycle/phases/operations.js';
export type { WatchdogOptions } from './process/watchdog/watchdog.js';
export type { Scope } from './scopes/open-scope.js';
export { Scopes } from './scopes/scopes.js';
export { childProcess, type ChildOptions } from './workers/runs/child-process.js';
export type { WorkerContext } from './workers/runs/context.js';
export type { Runnable } from './workers/runs/runnable.js';
export { Supervisor, type GroupSpec, type WorkerHandle, type WorkerSpec } from './workers/supervisor.js';
