import { Engine, type Stages } from './engine.js';
import type { Component } from './graph/component.js';
import { Providers } from './graph/providers.js';
import { AbandonedCalls } from './hooks/abandoned.js';
import type { CallNeeds } from './hooks/call.js';
import { Runner } from './hooks/runner.js';
import { StopReportBuilder } from './hooks/stop-report.js';
import { Drain } from './phases/drain.js';
import { LateWork } from './phases/late-work.js';
import { Operations } from './phases/operations.js';
import { Start } from './phases/start.js';
import { Stop } from './phases/stop.js';
import type { Core } from './state/core.js';
import { Events } from './state/events.js';
import type { Settings } from './state/settings.js';
import { Status } from './state/status.js';
import type { RunningIntake } from './work/intake.js';
import { IntakeRegistry } from './work/intakes.js';
import { Losses } from './work/losses.js';
import { Origins } from './work/origins.js';
import { Stalls } from './work/stalls.js';
import { Streams } from './work/streams.js';
import { TrackedWork } from './work/tracked-work.js';
import type { Origin } from './work/work.js';

/** What the lifecycle asks of the layers above it. */
export interface UpperLayers extends Stages {
  /** A provider has its instance and all its hooks. */
  readonly constructed: (component: Component) => void;
  /** These are told as an intake is listed, before it opens, and as it is removed. */
  readonly intakeAdded: (intake: RunningIntake) => void;
  readonly intakeRemoved: (intake: RunningIntake) => void;
  /** Waits for the running ticks, except the one that asks, and gives an error for each that took too long. */
  readonly finishTicks: (asker: Origin | undefined) => Promise<unknown[]>;
}

/** The parts that the layers above may use. Each of those picks the few that it needs. */
export interface Parts extends Core, Pick<CallNeeds, 'defer'> {
  readonly providers: Providers;
  readonly abandoned: AbandonedCalls;
  readonly origins: Origins;
  readonly work: TrackedWork;
  readonly losses: Losses;
  readonly streams: Streams;
  readonly intakes: IntakeRegistry;
  readonly stalls: Stalls;
  readonly stopReport: StopReportBuilder;
  readonly runner: Runner;
  readonly operations: Operations;
  readonly lateWork: LateWork;
  readonly addShutdownTask: Stop['addTask'];
  /** Takes in a provider that the container had to make ahead of its turn. */
  readonly madeEarly: Start['constructed'];
  readonly engine: Engine;
}

/** Makes one app's lifecycle. This is the only place where its parts meet. */
export function createParts(components: readonly Component[], settings: Settings, upperLayers: UpperLayers): Parts {
  const { constructed, finishTicks, intakeAdded, intakeRemoved } = upperLayers;
  const events = new Events();
  const status = new Status(events);
  const core: Core = { settings, status, events };
  const providers = new Providers(components, status, events);

  const origins = new Origins();
  const losses = new Losses(events);
  const work = new TrackedWork({ ...core, origins, losses });
  const streams = new Streams({ ...core, losses });
  const intakes = new IntakeRegistry({
    ...core,
    origins,
    work,
    losses,
    intakeAdded,
    intakeRemoved,
    workBegan: () => stalls.watch(),
    failed: (...failure) => engine.failIntake(...failure),
  });

  const stalls: Stalls = new Stalls(core, () => intakes.all);

  const stopReport = new StopReportBuilder(status, events);
  const abandoned = new AbandonedCalls(core);
  const defer: CallNeeds['defer'] = (component, cleanUp) => stop.addCleanUp(component, cleanUp);
  const runner = new Runner({ ...core, providers, origins, stopReport, abandoned, defer });

  const failed = (name: string, error: unknown): void => engine.failStart(name, error);
  const settledLate = (component: Component): void => stop.stopLate(component);
  const start = new Start({ ...core, providers, stopReport, runner, constructed, failed, settledLate });
  const operations = new Operations({ ...core, providers, runner, abandoned, origins, intakes, finishTicks });
  const drain = new Drain({
    ...core,
    providers,
    stopReport,
    runner,
    abandoned,
    intakes,
    work,
    streams,
    losses,
    stages: upperLayers,
  });
  const lateWork = new LateWork({ ...core, stopReport, work, streams });
  const stop: Stop = new Stop({ ...core, providers, stopReport, runner, abandoned, work, lateWork });

  const common = { ...core, providers, stopReport, runner, origins, work, losses, intakes, operations };
  const engine: Engine = new Engine({ ...common, start, drain, stop, stages: upperLayers });
  return {
    ...common,
    streams,
    stalls,
    lateWork,
    abandoned,
    defer,
    engine,
    addShutdownTask: (task) => stop.addTask(task),
    madeEarly: (component) => start.constructed(component),
  };
}
