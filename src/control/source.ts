import { Channel } from '../common/async/channel.js';
import { onAbort } from '../common/async/signals.js';
import type { Servers } from '../extensions/servers/servers.js';
import type { Health } from '../health/health.js';
import type { Lifecycle } from '../host/lifecycle.js';
import { QUEUE_SIZE, type ControlEvent } from './event.js';

/** What a source is given as it opens. */
export interface SourceContext {
  /** Aborts as the drain begins. The iterable must then end, after the events that it already has. */
  readonly signal: AbortSignal;
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  /** Reports that an event had to be dropped. */
  readonly overflowed: () => void;
}

/** Where events come from. The supervisor runs it, and asks for each event when the handlers are done with the last. */
export interface Source {
  readonly name: string;
  /** If this fails during the start, the start fails. Later failures are retried as any worker's are. */
  open(context: SourceContext): AsyncIterable<ControlEvent> | Promise<AsyncIterable<ControlEvent>>;
}

/** The queue of a source that cannot be made to wait. `listen` is given the way to add an event, and returns the way to stop. */
export function queueOf(
  { signal, overflowed }: SourceContext,
  listen: (push: (topic: string, payload?: unknown) => void) => () => void,
): Channel<ControlEvent> {
  const channel = new Channel<ControlEvent>(QUEUE_SIZE);
  channel.onClose(listen((topic, payload) => channel.push({ topic, payload }) || overflowed()));
  channel.onClose(onAbort(signal, () => channel.close()));
  return channel;
}
