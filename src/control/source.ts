import { Channel } from '../common/async/channel.js';
import { onAbort } from '../common/async/signals.js';
import type { Servers } from '../extensions/servers/servers.js';
import type { Health } from '../health/health.js';
import type { Lifecycle } from '../host/lifecycle.js';
import { QUEUE_SIZE, type ControlEvent } from './event.js';

/** The argument of a source's `open` method. */
export interface SourceContext {
  /** Aborts when the drain begins. The source must then yield the events that it has already received, and end. */
  readonly signal: AbortSignal;
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  /** Reports that an event had to be dropped. */
  readonly overflowed: () => void;
}

/**
 * A producer of events. It runs as a supervised worker, and its next event is read only after the handlers have
 * finished with the previous one.
 */
export interface Source {
  readonly name: string;
  /**
   * Opens the source. A failure during startup fails the app's start. After that, the source restarts like any worker.
   */
  open(context: SourceContext): AsyncIterable<ControlEvent> | Promise<AsyncIterable<ControlEvent>>;
}

/**
 * Buffers the events of a source that has no backpressure, such as an emitter. `listen` receives a function that pushes
 * an event, and returns a function that stops listening.
 */
export function queueOf(
  { signal, overflowed }: SourceContext,
  listen: (push: (topic: string, payload?: unknown) => void) => () => void,
): Channel<ControlEvent> {
  const channel = new Channel<ControlEvent>(QUEUE_SIZE);
  channel.onClose(listen((topic, payload) => channel.push({ topic, payload }) || overflowed()));
  channel.onClose(onAbort(signal, () => channel.close()));
  return channel;
}
