import { Counter, Gauge, Registry } from 'prom-client';
import { Health, Injectable, Lifecycle } from 'tidewell';

@Injectable()
export class Metrics {
  readonly registry = new Registry();

  constructor(lifecycle: Lifecycle, health: Health) {
    const common = { labelNames: ['intake'], registers: [this.registry] };
    const failures = new Counter({ ...common, name: 'intake_failures_total', help: 'Work that failed' });
    const lastSuccess = new Gauge({
      ...common,
      name: 'intake_last_success_seconds',
      help: 'When work last ended well',
    });
    const running = new Gauge({ ...common, name: 'intake_running', help: 'Work that is running' });

    lifecycle.on((event) => {
      if (event.type !== 'work:end') return;
      if (event.ok) lastSuccess.setToCurrentTime({ intake: event.intake });
      else failures.inc({ intake: event.intake });
    });
    health.addRoute('/metrics', async (_, response) => {
      for (const intake of lifecycle.intakes.list()) running.set({ intake: intake.name }, intake.running);
      response.setHeader('Content-Type', this.registry.contentType).end(await this.registry.metrics());
    });
  }
}
