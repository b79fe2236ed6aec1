import type { Core } from './core.js';
import { AppEngine } from './engine.js';
import { Extensions } from './extension.js';
import type { Component } from './graph/component.js';
import { Providers } from './graph/providers.js';
import { AbandonedCalls } from './hooks/abandoned.js';
import { Runner } from './hooks/runner.js';
import { StopReportBuilder } from './hooks/stop-report.js';
import { LateWork } from './phases/late-work.js';
import type { Basics } from './state/basics.js';
import { Events } from './state/events.js';
import type { Settings } from './state/settings.js';
import { Status } from './state/status.js';
import { IntakeRegistry } from './work/intakes.js';
import { Losses } from './work/losses.js';
import { Origins } from './work/origins.js';
import { WorkTree } from './work/work-tree.js';

/** Makes the core of one app, with no extension. */
export function createCore(components: readonly Component[], settings: Settings): Core {
  const events = new Events();
  const status = new Status(events);
  const basics: Basics = { settings, status, events };
  const extensions = new Extensions();
  const providers = new Providers(components, status, events);
  const stopReport = new StopReportBuilder(status, events);
  const origins = new Origins();
  const losses = new Losses(events);
  const work = new WorkTree(origins, losses);
  const abandoned = new AbandonedCalls(basics, work);
  const lateWork = new LateWork({ ...basics, stopReport }, work);

  // The engine is built on the other parts, so the functions that lead back to it are bound late.
  const defer: Core['defer'] = (component, cleanUp) => engine.shutdown.addCleanUp(component, cleanUp);
  const addShutdownTask: Core['addShutdownTask'] = (task) => engine.shutdown.addTask(task);
  const shutdownTasks: Core['shutdownTasks'] = () => [...engine.shutdown.tasks];
  const startFailed = (name: string, error: unknown): void => engine.failStart(name, error);
  const runner = new Runner({ ...basics, providers, origins, stopReport, abandoned, defer, startFailed });
  const intakes = new IntakeRegistry({
    ...basics,
    origins,
    work,
    losses,
    intakeAdded: (intake) => extensions.with('intakeAdded').forEach((each) => each.intakeAdded(intake)),
    intakeRemoved: (intake) => extensions.with('intakeRemoved').forEach((each) => each.intakeRemoved(intake)),
    workBegan: () => extensions.with('workBegan').forEach((each) => each.workBegan()),
    sourceFailed: (name, began, error) => engine.failSource(name, began, error),
  });

  const parts = { extensions, providers, runner, abandoned, intakes, work, origins, lateWork, losses, stopReport };
  const engine: AppEngine = new AppEngine({ ...basics, ...parts, defer, addShutdownTask, shutdownTasks });
  return engine.core;
}
