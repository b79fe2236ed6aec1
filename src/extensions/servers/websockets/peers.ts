import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Disconnect } from './disconnect.js';

/** One client's connection: a WebSocket of ws, or the engine.io socket under a socket.io client's namespaces. */
export interface Peer extends EventEmitter {
  close(code?: number): void;
  /** engine.io only. `onClose` is the last step of closing. `close` alone waits 30 s for a poll that cannot arrive. */
  onClose?(reason: string): void;
  /** engine.io only. While a polling transport waits for the next poll, `shouldClose` ends the wait and clears its timer. */
  readonly transport?: { readonly shouldClose?: (() => void) | null; readonly socket?: Peer };
  /** This member and the ones below exist only in ws. */
  terminate?(): void;
  readonly bufferedAmount?: number;
  readonly _socket?: Socket | null;
  readonly _closeTimer?: NodeJS.Timeout | null;
}

/** A ws server, or the engine of a socket.io server. */
export interface Hub extends EventEmitter {
  /** Missing if the `clientTracking` option of ws is off. */
  readonly clients?: Set<Peer> | Record<string, Peer>;
}

const GOING_AWAY: number = 1001;

export function peersOf({ clients = {} }: Hub): Peer[] {
  return clients instanceof Set ? [...clients] : Object.values(clients);
}

/** Returns undefined for a long-polling client, which has no socket of its own. */
export function socketOf(peer: Peer): Socket | undefined {
  return (peer.transport?.socket ?? peer)._socket ?? undefined;
}

/** Returns how to end a connection so that the client reconnects. socket.io's own `disconnect()` tells it not to reconnect. */
export function disconnectOf(peer: Peer): Disconnect {
  const webSocket = peer.transport?.socket ?? peer;
  return {
    socket: socketOf(peer),
    buffered: () => webSocket.bufferedAmount ?? 0,
    goodbye() {
      if (peer.terminate) peer.close(GOING_AWAY);
      else peer.close();
      // Cancel the 30 s close timeout of ws, which would drop even a client that is still reading.
      clearTimeout(webSocket._closeTimer ?? undefined);
    },
    drop() {
      peer.terminate?.();
      peer.transport?.shouldClose?.();
      peer.onClose?.('forced close');
    },
  };
}
