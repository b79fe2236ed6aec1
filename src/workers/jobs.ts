import { TidewellError } from '../common/errors.js';
import { listOf } from '../common/text.js';
import { signalExitCode, type Component, type Core } from '../lifecycle/index.js';
import type { Outcomes } from './outcomes.js';

/**
 * Adds failed jobs (`once` workers), and jobs that a signal interrupted, to the stop report, so that the exit code
 * shows them. A job interrupted for any other reason only logs a warning.
 */
export function accountForJobs(core: Core, outcomes: Outcomes, { enabled }: { enabled: boolean }): void {
  const { status, events, providers, stopReport } = core;
  for (const { error } of outcomes.failedJobs) stopReport.addFailure(error);

  const neverDeclared = !enabled || status.wasReady ? [] : providers.all.flatMap(jobsIfUnconstructed);
  const names = listOf([...outcomes.jobsCutShort, ...neverDeclared]);
  if (!names) return;
  const message = `The stop (${status.reason}) came before the end of the job ${names}.`;
  const exitCode = signalExitCode(status.reason);
  if (exitCode === undefined) events.warn(message);
  else stopReport.addInterruption(new TidewellError('TIDEWELL_INTERRUPTED', `${message} Run it again.`), exitCode);
}

function jobsIfUnconstructed(component: Component): string[] {
  if (component.has('launch')) return [];
  const jobs = component.hooksOf('background').filter(({ settings }) => settings.once && settings.autoStart !== false);
  return jobs.map(({ name }) => name);
}
