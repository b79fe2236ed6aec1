import { Injectable, Lifecycle } from 'tidewell';
import { instrument } from 'tidewell/otel';

@Injectable()
export class Telemetry {
  constructor(lifecycle: Lifecycle) {
    // The set-up exports nothing. Its shutdown is the one function that listens for both of these.
    const events: NodeJS.EventEmitter = process;
    const shutdown = events.listeners('SIGTERM').find((each) => events.listeners('beforeExit').includes(each));
    const flush = shutdown as (() => unknown) | undefined;
    if (flush) events.off('SIGTERM', flush).off('beforeExit', flush);
    instrument(lifecycle, { flush });
  }
}
