import { noop } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { patch } from '../../../common/patch/patch.js';
import { instancesIn } from '../internals.js';
import type { Link } from './link.js';

interface Waiter {
  readonly options?: { gracefulShutdownTimeoutMs?: number };
  readonly gracefulShutdownTimeoutMs?: number;
}

/** Turns the health checks to 503 with readiness, and moves the package's own wait into the drain delay. */
export function connect({ runtime, modules, known }: Link): void {
  const executors = instancesIn<Waiter & { isShuttingDown?: boolean }>(modules, 'HealthCheckExecutor');
  if (executors[0]?.isShuttingDown === undefined) throw new Error('isShuttingDown is missing');
  onAbort(runtime.status.draining, () => {
    for (const executor of executors) executor.isShuttingDown = true;
  });
  // Version 11 waits in a provider of its own.
  for (const waiter of [...executors, ...instancesIn<Waiter>(modules, 'GracefulShutdownService')]) {
    const delay = Number(waiter.options?.gracefulShutdownTimeoutMs ?? waiter.gracefulShutdownTimeoutMs);
    if (!(delay > 0)) continue;
    patch(waiter, 'beforeApplicationShutdown', noop);
    known.terminusDelay = Math.max(known.terminusDelay, delay);
  }
}
