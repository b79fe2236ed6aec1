import type { Socket } from 'node:net';
import { tcpSocketOf } from '../../../common/addresses.js';
import { settlesWithin } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import { LOSSES } from '../losses.js';
import type { ServerCore } from '../settings.js';

/** How one client's connection is ended. */
export interface Disconnect {
  readonly socket: Socket | undefined;
  /** How many bytes are still waiting to be written to the socket. */
  readonly buffered?: () => number;
  /** `goodbye` starts a graceful close. `drop` closes the connection without waiting for the client. */
  readonly goodbye: () => unknown;
  readonly drop: () => unknown;
}

/** The bytes that the operating system has accepted. `socket.bytesWritten` counts a whole write as soon as it begins. */
function bytesSent(socket: Socket | undefined): number {
  if (!socket) return 0;
  const { _handle: handle } = tcpSocketOf(socket) as {
    _handle?: { bytesWritten?: number; writeQueueSize?: number } | null;
  };
  if (handle?.bytesWritten === undefined) return socket.bytesWritten - socket.writableLength || 0;
  return handle.bytesWritten - (handle.writeQueueSize ?? 0);
}

/**
 * Closes a connection gracefully, and waits for `closed` as long as bytes are being sent. Then drops the connection,
 * and records a loss if bytes are unsent.
 */
export async function disconnect(
  { settings, losses }: Pick<ServerCore, 'settings' | 'losses'>,
  closed: Promise<unknown>,
  { socket, buffered = () => 0, goodbye, drop }: Disconnect,
): Promise<void> {
  const isOwedBytes = (): boolean => (socket?.writableLength ?? 0) + buffered() > 0;
  const patience = Math.max(LIMITS.goodbye, settings.streams.idle);
  // Allow longer if data is pending: the OS accepts bytes in large batches, and we cannot see the client read the last batch.
  let allowance = isOwedBytes() ? patience : LIMITS.goodbye;
  goodbye();
  let sent = bytesSent(socket);
  let movedAt = performance.now();
  while (performance.now() - movedAt < allowance) {
    if (await settlesWithin(closed, LIMITS.socketPoll)) return;
    if (isOwedBytes()) allowance = patience;
    if (bytesSent(socket) !== sent) movedAt = performance.now();
    sent = bytesSent(socket);
  }
  if (isOwedBytes()) losses.add(LOSSES.unread, `the client at ${String(socket?.remoteAddress)}`);
  drop();
}
