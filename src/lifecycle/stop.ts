import { attempt } from '../common/async/promises.js';
import type { Core } from './core.js';
import { Drain } from './phases/drain.js';
import type { Shutdown } from './phases/shutdown.js';
import type { StopCallers } from './work/stop-callers.js';

/** The steps of a stop, in order. The rollback of a failed start is the same stop, without the drain delay. */
export async function runStop(core: Core, shutdown: Shutdown, callers: StopCallers, reason: string): Promise<void> {
  const { settings, status, events, providers, abandoned, intakes, origins, losses, stopReport, extensions } = core;
  const began = performance.now();
  status.deadline = began + settings.shutdownTimeout(reason);

  // Mark the app as not ready, and stop pulling work.
  status.stop(reason);
  providers.reviewWaits();
  abandoned.writeOff();
  for (const extension of extensions.with('stopBegins')) extension.stopBegins();
  intakes.close('drain');
  // The caller may be a hook or a constructor, which has to return to the runner before it can be aborted.
  await Promise.resolve();

  // Drain: serve through the delay, then close the listeners and finish the running work.
  const drain = new Drain(core, reason);
  const abortedHooksEnded = drain.abortRunningHooks();
  if (!status.wasReady) await abortedHooksEnded;
  drain.beginHooks();
  if (status.wasReady) await drain.keepListening();
  await drain.finishWork();
  await abortedHooksEnded;
  callers.drainEnded();
  status.move('drained');

  // Stop the providers, dependents first. The async context is on meanwhile, to tell which hook begins which work.
  const extraSteps = extensions.with('beforeShutdownHooks').flatMap((each) => each.beforeShutdownHooks() ?? []);
  await origins.runAsWork(undefined, () => shutdown.run(extraSteps));
  for (const extension of extensions.with('afterStop')) {
    await attempt(() => extension.afterStop()).catch((error: unknown) => events.logError(extension.name, error));
  }

  // Report.
  callers.countLosses(losses);
  losses.warn();
  status.end(stopReport.report(reason, began, losses.all));
  providers.reviewWaits();
}
