import type { TidewellError } from '../common/errors.js';
import type { StopReport } from '../common/events.js';
import type { Hook } from '../common/hooks.js';
import type { Extensions } from './extension.js';
import type { Component } from './graph/component.js';
import type { Providers } from './graph/providers.js';
import type { AbandonedCalls } from './hooks/abandoned.js';
import type { Runner } from './hooks/runner.js';
import type { StopReportBuilder } from './hooks/stop-report.js';
import type { LateWork } from './phases/late-work.js';
import type { CheckedTask } from './phases/stop-plan.js';
import type { Basics } from './state/basics.js';
import type { IntakeRegistry } from './work/intakes.js';
import type { Losses } from './work/losses.js';
import type { Origins } from './work/origins.js';
import type { WorkTree } from './work/work-tree.js';

/** One app's lifecycle, as extensions see it. It is a plain object, so its members can be destructured. */
export interface Core extends Basics {
  readonly engine: Engine;
  readonly extensions: Extensions;
  /** The dependency graph. */
  readonly providers: Providers;
  /** Calls hooks under their deadlines. */
  readonly runner: Runner;
  readonly abandoned: AbandonedCalls;
  readonly intakes: IntakeRegistry;
  readonly work: WorkTree;
  readonly origins: Origins;
  readonly lateWork: LateWork;
  readonly losses: Losses;
  readonly stopReport: StopReportBuilder;
  /** Adds a task to the stop, and returns a function that removes it. Once the drain is over, the task runs at once. */
  readonly addShutdownTask: (task: CheckedTask) => () => void;
  readonly shutdownTasks: () => CheckedTask[];
  /** Adds a clean-up to a provider's stop. Without a provider, it becomes a shutdown task. */
  readonly defer: (component: Component | undefined, cleanUp: Hook) => void;
}

/** Takes the app from its start to its end, once. */
export interface Engine {
  /** Constructs every provider, and runs no hook. */
  init(): Promise<void>;
  /** `spent` is the part of `startTimeout` that a container has already used to make the providers. */
  start(spent?: number): Promise<void>;
  /** Registers a provider that the container had to construct ahead of its turn. */
  constructedEarly(component: Component): void;
  /** Waits for `step` with `startTimeout` switched off. The timeout begins again afterwards. */
  withoutStartTimeout(step: Promise<unknown>): Promise<void>;
  /** Fails the start because it has taken `limit` ms, and names what it is waiting for. */
  expireStart(limit: number): void;
  /** Rolls the start back after a failure that has already been logged. */
  failStart(name: string, error: unknown): void;
  /** Resolves, after the rollback, to the error that an interrupted start rejects with. */
  startError(): Promise<TidewellError>;
  /** Begins the stop, unless it has begun. It never rejects. */
  stop(reason: string): Promise<StopReport>;
  /** Logs a failure of `source`, and stops the app with exit code 1. */
  fail(error: unknown, source: string, reason: string): void;
  /** Cuts all work, skips the shutdown hooks and runs the terminate hooks. */
  terminate(reason: string): Promise<StopReport>;
  /** As {@link terminate}, when the process is about to exit. The terminate hooks share one second. */
  force(reason: string): Promise<StopReport>;
}
