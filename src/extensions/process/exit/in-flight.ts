import { Socket } from 'node:net';
import { until } from '../../../common/async/waits.js';
import { activeHandles } from './handles.js';

/** Node's names for a file operation, a lookup, a connect or a write that is under way, and for a step between two. */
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

/** Timers and idle sockets do not count. */
function isUnderWay(): boolean {
  return process.getActiveResourcesInfo().some((kind) => UNDER_WAY.test(kind)) || activeHandles().some(isSending);
}

/** Work that Node does not list, such as compression, shows only in the event loop's event count. That needs Node 20.18. */
function ioEventCount(): number {
  const { nodeTiming } = performance as { nodeTiming?: { uvMetricsInfo?: { events: number } } };
  return nodeTiming?.uvMetricsInfo?.events ?? 0;
}

function isSending(handle: unknown): boolean {
  return handle instanceof Socket && !handle.destroyed && handle.writableLength > 0;
}
