import type { HookContext } from '../common/hooks.js';

/** What a source brings, and a handler is given. */
export interface ControlEvent<Payload = unknown> {
  /** Segments joined by `/`, such as `file/change`. */
  readonly topic: string;
  readonly payload: Payload;
}

/** Returning `false` declines the event. If every handler does, it goes to the fallback. */
export type Handler = {
  /** As a method, it may declare the payload that it expects. */
  handle(event: ControlEvent, context: HookContext): unknown;
}['handle'];

/** Sees every event before the handlers do. It may pass on another event, or drop this one by not calling `next`. */
export type Middleware = (event: ControlEvent, next: (event?: ControlEvent) => Promise<void>) => unknown;

/** What a topic can be routed to by name. `suspend-and-shutdown` lets the `@OnSuspend` hooks save state first. */
export type Action = 'reload' | 'suspend' | 'resume' | 'shutdown' | 'suspend-and-shutdown';

/** How many events a queue holds. When it is full, the oldest is dropped and a warning is logged. */
export const QUEUE_SIZE: number = 1000;
