import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Disconnect } from './disconnect.js';

/** One client's connection: a WebSocket of ws, or the engine.io socket under a socket.io client's namespaces. */
export interface Peer extends EventEmitter {
  close(code?: number): void;
  /** These are engine.io's. `onClose` is its last step, as its `close` waits half a minute for a poll that cannot come. */
  onClose?(reason: string): void;
  /** While a polling transport waits for that poll, `shouldClose` ends the wait and its timer. */
  readonly transport?: { readonly shouldClose?: (() => void) | null; readonly socket?: Peer };
  /** These are ws's. */
  terminate?(): void;
  readonly bufferedAmount?: number;
  readonly _socket?: Socket | null;
  readonly _closeTimer?: NodeJS.Timeout | null;
}

/** A ws server, or the engine of a socket.io server. */
export interface Hub extends EventEmitter {
  /** ws keeps none without its `clientTracking`. */
  readonly clients?: Set<Peer> | Record<string, Peer>;
}

const GOING_AWAY: number = 1001;

export function peersOf({ clients = {} }: Hub): Peer[] {
  return clients instanceof Set ? [...clients] : Object.values(clients);
}

/** A client that polls has none. */
export function socketOf(peer: Peer): Socket | undefined {
  return (peer.transport?.socket ?? peer)._socket ?? undefined;
}

/** The way to end a connection so that its client comes back. socket.io's own `disconnect()` would tell it not to. */
export function disconnectOf(peer: Peer): Disconnect {
  const webSocket = peer.transport?.socket ?? peer;
  return {
    socket: socketOf(peer),
    buffered: () => webSocket.bufferedAmount ?? 0,
    goodbye() {
      if (peer.terminate) peer.close(GOING_AWAY);
      else peer.close();
      // ws would give up after half a minute, even on a client that is still reading.
      clearTimeout(webSocket._closeTimer ?? undefined);
    },
    drop() {
      peer.terminate?.();
      peer.transport?.shouldClose?.();
      peer.onClose?.('forced close');
    },
  };
}
