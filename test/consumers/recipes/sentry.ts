import * as Sentry from '@sentry/node';
import { Lifecycle, Module } from 'tidewell';

Sentry.init({ dsn: process.env.SENTRY_DSN });

// Sentry reports a crash by itself. Import this to report failed hooks and workers too.
@Module()
export class SentryModule {
  constructor(lifecycle: Lifecycle) {
    lifecycle.on((event) => {
      if (event.type === 'report') for (const error of event.report.errors) Sentry.captureException(error);
    });
  }
}
