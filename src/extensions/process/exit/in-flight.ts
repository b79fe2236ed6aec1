import { Socket } from 'node:net';
import { until } from '../../../common/async/waits.js';
import { activeHandles } from './handles.js';

/**
 * Node's resource names for an in-flight file operation, DNS lookup, connect or write, and for a `setImmediate` between
 * two of them.
 */
const UNDER_WAY: RegExp = /Req|(Connect|Write|Send)Wrap$|^Immediate$/;

/** Resolves once the process has no I/O in flight and has had no I/O event since the last poll, or at the deadline. */
export async function ioFlushed(awaitsReply: () => boolean, deadline: number): Promise<void> {
  let eventsBefore: number | undefined;
  const isQuiet = (): boolean => {
    const events = ioEventCount();
    const hasMoved = events !== eventsBefore;
    eventsBefore = events;
    return !hasMoved && !isUnderWay() && !awaitsReply();
  };
  await until(isQuiet, deadline);
}

/** Whether any I/O is in flight. Timers and idle sockets do not count. */
function isUnderWay(): boolean {
  return process.getActiveResourcesInfo().some((kind) => UNDER_WAY.test(kind)) || activeHandles().some(isSending);
}

/**
 * Returns how many events the event loop has processed, or 0 before Node 20.18. Only this count reveals I/O that Node
 * does not list, such as compression.
 */
function ioEventCount(): number {
  const { nodeTiming } = performance as { nodeTiming?: { uvMetricsInfo?: { events: number } } };
  return nodeTiming?.uvMetricsInfo?.events ?? 0;
}

function isSending(handle: unknown): boolean {
  return handle instanceof Socket && !handle.destroyed && handle.writableLength > 0;
}
