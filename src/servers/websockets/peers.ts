import type { EventEmitter } from 'node:events';
import type { Disconnect } from '../../lifecycle/work/handler-calls.js';

/** One client's connection: a WebSocket of ws, or the engine.io socket under a socket.io client's namespaces. */
export interface Peer extends EventEmitter {
  close(code?: number): void;
  /** engine.io's own last step. Its `close` waits half a minute for a poll that cannot come. */
  onClose?(reason: string): void;
  /** While a polling transport waits for that poll, this ends the wait and its timer. */
  readonly transport?: { readonly shouldClose?: (() => void) | null };
  terminate?(): void;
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

/** The way to end a connection so that its client comes back. socket.io's own `disconnect()` would tell it not to. */
export function disconnectOf(peer: Peer): Disconnect {
  if (peer.terminate) return { goodbye: () => peer.close(GOING_AWAY), drop: () => peer.terminate?.() };
  const drop = (): void => {
    peer.transport?.shouldClose?.();
    peer.onClose?.('forced close');
  };
  return { goodbye: () => peer.close(), drop };
}
