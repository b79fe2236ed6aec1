import type { Integration } from '../integration.js';

interface Waiter {
  isShuttingDown?: boolean;
  readonly options?: { gracefulShutdownTimeoutMs?: number };
  readonly gracefulShutdownTimeoutMs?: number;
}

/** Turns the health checks to 503 with readiness, and moves the package's own wait into the drain delay. */
export const terminus: Integration<Waiter[]> = {
  name: '@nestjs/terminus',
  versions: '10 to 12',
  detect: (app) => app.find<Waiter>('executeHealthIndicators'),
  connect(app, executors) {
    if (executors[0]?.isShuttingDown === undefined) throw new Error('isShuttingDown is missing');
    app.lifecycle.draining.addEventListener('abort', () => {
      for (const executor of executors) executor.isShuttingDown = true;
    });
    // Before version 12, it waits in a provider of its own.
    const services = app
      .find<Waiter>('beforeApplicationShutdown')
      .filter((found) => 'gracefulShutdownTimeoutMs' in found);
    for (const waiter of [...executors, ...services]) {
      const delay = Number(waiter.options?.gracefulShutdownTimeoutMs ?? waiter.gracefulShutdownTimeoutMs);
      if (!(delay > 0)) continue;
      app.patch(waiter, 'beforeApplicationShutdown', () => undefined);
      app.delayDrain(delay);
    }
  },
};
