import type { Server, Socket } from 'node:net';
import { tcpSocketOf } from '../../../common/addresses.js';
import { realTimers } from '../../../common/async/real-timers.js';
import { LIMITS } from '../../../common/limits.js';

interface Peer {
  /** The TCP socket at first, and the TLS socket after the handshake. */
  socket: Socket;
  bytesRead: number;
  heardAt: number;
}

/** Drops unresponsive HTTP/2 peers. Node ends its side of a connection, then waits for ever for the peer to end the other side. */
export class SilentPeers {
  readonly #peers: Map<Socket, Peer> = new Map();
  readonly #isSecure: boolean;

  constructor(server: Server) {
    this.#isSecure = 'addContext' in server;
    server.on('connection', (socket: Socket) => {
      this.#peers.set(socket, { socket, bytesRead: -1, heardAt: 0 });
      socket.once('close', () => this.#peers.delete(socket));
    });
    server.on('secureConnection', (socket: Socket) => {
      const peer = this.#peers.get(tcpSocketOf(socket));
      if (peer) peer.socket = socket;
    });
  }

  /** Starts dropping peers that have no output pending and stay silent for a second. Call this when the listener closes. */
  drop(): void {
    const sweep = realTimers.setInterval(() => {
      if (this.#peers.size === 0) realTimers.clearInterval(sweep);
      for (const [tcp, peer] of this.#peers) this.#dropIfSilent(tcp, peer);
    }, LIMITS.socketPoll);
    sweep.unref();
  }

  #dropIfSilent(tcp: Socket, peer: Peer): void {
    const { socket } = peer;
    const isInHandshake = this.#isSecure && socket === tcp;
    const isOwedNothing = isInHandshake || socket.writableFinished;
    if (!isOwedNothing || socket.bytesRead !== peer.bytesRead) {
      peer.bytesRead = socket.bytesRead;
      peer.heardAt = realTimers.now();
    }
    if (realTimers.now() - peer.heardAt >= LIMITS.goodbye) socket.destroy();
  }
}
