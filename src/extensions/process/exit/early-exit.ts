import type { Undo } from '../../../common/patch/patch.js';
import { listOf } from '../../../common/text.js';
import { exitCodeOf } from '../../../lifecycle/index.js';
import type { ProcessApp } from '../process-app.js';
import { listenFor } from '../signals/other-listeners.js';

/**
 * If other code calls `process.exit()` during the stop, logs the work that is cut short and makes the exit code
 * non-zero. After the stop, warns if the real exit code differs from the one that was logged.
 */
export function watchEarlyExit(app: ProcessApp): Undo {
  const { status, events, stopReport } = app;
  let loggedCode: number | undefined;
  events.on((event) => {
    if (event.type === 'report') loggedCode = event.report.exitCode;
  });
  return listenFor('exit', (exitCode) => {
    if (loggedCode !== undefined && Number(exitCode) !== loggedCode)
      events.warn(
        `The process ends with exit code ${Number(exitCode)} after all, not ${loggedCode}, because the exit code changed after the stop was reported`,
      );
    if (!status.goingDown || status.ended || stopReport.exitFacts.forced) return;
    const cut = unfinished(app);
    if (cut.length === 0) return events.warn('Other code called process.exit() before the stop was over');
    const message =
      `It was called before the stop was over, and cut short ${listOf(cut)}. ` +
      'Remove the call, and move the clean-up that precedes it into an @OnShutdown hook.';
    events.emit({ type: 'error', source: 'process.exit()', error: message, fatal: true });
    process.exitCode = exitCodeOf({ requested: Number(exitCode), failed: true });
  });
}

function unfinished({ intakes, work, runner, origins, providers }: ProcessApp): string[] {
  // The hook that called `process.exit()` is left out, as it has nothing more to do.
  const running = runner.innermost
    .filter(({ origin }) => !origin || origin !== origins.current)
    .map(({ hook }) => hook);
  const yetToStop = providers.all.filter(({ needsStop, state }) => needsStop && state === 'started');
  const neverRun = yetToStop.flatMap((component) => component.hooksOf('shutdown'));
  return [...intakes.unfinished(), ...work.tracked.unfinished(), ...running, ...neverRun].map(({ name }) => name);
}
