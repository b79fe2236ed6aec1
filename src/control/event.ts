import type { HookContext } from '../common/hooks.js';

/** An event that a source produces and a handler receives. */
export interface ControlEvent<Payload = unknown> {
  /** Segments joined by `/`, such as `file/change`. */
  readonly topic: string;
  readonly payload: Payload;
}

/** Handles an event. Return `false` to decline it; if every handler declines, the event goes to the fallback. */
export type Handler = {
  /** Declared as a method so that parameters are bivariant, which lets a handler narrow the payload type. */
  handle(event: ControlEvent, context: HookContext): unknown;
}['handle'];

/**
 * Runs for every event before the handlers. It can pass a different event to `next`, or drop the event by not calling
 * it.
 */
export type Middleware = (event: ControlEvent, next: (event?: ControlEvent) => Promise<void>) => unknown;

/**
 * The built-in actions that a topic can be routed to. `suspend-and-shutdown` lets the `@OnSuspend` hooks save state
 * before the shutdown.
 */
export type Action = 'reload' | 'suspend' | 'resume' | 'shutdown' | 'suspend-and-shutdown';

/** The capacity of an event queue. When a queue is full, its oldest event is dropped and a warning is logged. */
export const QUEUE_SIZE: number = 1000;
