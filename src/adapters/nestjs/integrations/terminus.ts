import type { Integration } from '../integration.js';

interface Waiter {
  isShuttingDown?: boolean;
  readonly options?: { gracefulShutdownTimeoutMs?: number };
  readonly gracefulShutdownTimeoutMs?: number;
}

/**
 * Makes terminus's health checks return 503 once the drain begins, and replaces its shutdown wait with a drain delay.
 */
export const terminus: Integration<Waiter[]> = {
  name: '@nestjs/terminus',
  versions: '10 to 12',
  detect: (app) => app.find<Waiter>('executeHealthIndicators'),
  connect(app, executors) {
    if (executors[0]?.isShuttingDown === undefined) throw new Error('isShuttingDown is missing');
    app.lifecycle.draining.addEventListener('abort', () => {
      for (const executor of executors) executor.isShuttingDown = true;
    });
    // Before version 12, terminus does its shutdown wait in a separate provider.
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
