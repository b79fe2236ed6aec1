// The only file of the core that other folders may import. Nothing here is public API: that is src/index.ts.
export type { Engine } from './engine.js';
export { Component, DOWN, UP, USES, type Direction } from './graph/component.js';
export { connectedGroups, cycleGroups, joinCycles } from './graph/cycles.js';
export { HookNames } from './graph/hook-names.js';
export type { InsertedStep } from './graph/inserted-steps.js';
export { longestStart } from './graph/longest-start.js';
export { PROVIDER_TRANSITIONS, type Providers } from './graph/providers.js';
export { reachable, schedule, sorted } from './graph/schedule.js';
export { checkOrders, effectiveOrders, stopBefore } from './graph/shutdown-order.js';
export type { AbandonedCalls } from './hooks/abandoned.js';
export { Call, timeoutError, type CallNeeds, type Ending } from './hooks/call.js';
export { Context, type ContextNeeds } from './hooks/context.js';
export type { HookCall } from './hooks/hook-call.js';
export { NOBODY } from './hooks/runner.js';
export { createParts, type Parts } from './parts.js';
export type { OperationReport, Operations } from './phases/operations.js';
export { startProvider, type ProviderStartNeeds } from './phases/provider-start.js';
export { ProviderStop, type ProviderStopNeeds } from './phases/provider-stop.js';
export {
  hooksIn,
  parallel,
  readShutdownTask,
  series,
  ShutdownStep,
  ShutdownTask,
  type CheckedTask,
  type TaskGroup,
} from './phases/shutdown-task.js';
export { LATE_TURN, planStop } from './phases/stop-plan.js';
export { allFinished, cutWork, type WaitNeeds } from './phases/wait-for-work.js';
export type { Core } from './state/core.js';
export {
  MOST_WAITING,
  WAY_DOWN,
  type Cut,
  type Events,
  type Hold,
  type HookResult,
  type HookTiming,
  type IntakeSnapshot,
  type IntakeState,
  type LifecycleEvent,
  type Operation,
  type Outcome,
  type Phase,
  type ProbeKind,
  type ProviderState,
  type State,
  type StopReport,
  type WorkerState,
} from './state/events.js';
export { exitCodeOf, signalExitCode } from './state/exit-code.js';
export { DEFAULT_DRAIN_TIMEOUT, FOLLOWED_SHARE, LIMITS, STREAMS_SHARE, timeLeft } from './state/limits.js';
export { isIgnored, type Settings } from './state/settings.js';
export { APP_TRANSITIONS, type Status } from './state/status.js';
export type { RunningIntake, WorkContext } from './work/intake.js';
export type { IntakeRegistry } from './work/intakes.js';
export type { Origins } from './work/origins.js';
export type { Stalls } from './work/stalls.js';
export type { Streams } from './work/streams.js';
export { Work, WorkList, type Origin } from './work/work.js';
