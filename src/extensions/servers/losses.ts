import { noop } from '../../common/async/promises.js';
import { listOf, plural } from '../../common/text.js';
import type { Loss, Work } from '../../lifecycle/index.js';
import type { ServerCore } from './settings.js';

/** The ways in which the drain of a server can lose work without failing, with the warning for each. */
export const LOSSES = {
  stream: (names) =>
    `Ended ${plural(names.length, 'stream')} early, as ${listOf(names)} was still sending. To give streams longer, raise ` +
    'streams.limit, or streams.idle for a stream that has been open for longer than the drain lasts.',
  awaitingStream: (names) =>
    `Ended ${listOf(names)} while an outgoing request was under way, which it may have been waiting for. ` +
    'To give streams longer, raise streams.limit, or streams.idle for a stream that has been open for longer than the drain lasts.',
  unanswered: (names) =>
    `Clients were disconnected before the end of ${listOf(names)}, whose replies did not reach them. ` +
    'End subscriptions when servers.closing aborts, or raise streams.limit.',
  unread: (names) =>
    `Unsent data for ${listOf(names)} was lost, because the client stopped reading. To wait longer, raise streams.idle.`,
  refused: (names) =>
    `${listOf(new Set(names))} was refused ${plural(names.length, 'time')}, as its sender kept sending through the drain. To serve it longer, raise streams.limit.`,
  /** Has no warning, because `Advice` has already logged the request. */
  clientLeft: () => undefined,
} satisfies Record<string, Loss>;

export interface Departure {
  /** Whether the client got its reply. If so, the handler is meant to keep running, and a stop gives it the whole drain. */
  readonly wasAnswered?: boolean;
  /** Called just before a stop gives up on the work. */
  readonly onLoss?: () => void;
}

/**
 * Waits `writeOffAfter` ms more for the work of a client that has disconnected, then stops waiting. This does not fail
 * the stop.
 */
export function clientLeft(
  { settings, status, losses }: ServerCore,
  work: Work,
  { wasAnswered = false, onLoss = noop }: Departure = {},
): void {
  const noteLoss = (): void => {
    onLoss();
    losses.add(LOSSES.clientLeft, work.name);
  };
  work.onCut = noteLoss;
  work.expendAfter(settings.writeOffAfter, () => {
    if (status.goingDown && wasAnswered) return;
    if (status.goingDown) noteLoss();
    work.end();
  });
}
