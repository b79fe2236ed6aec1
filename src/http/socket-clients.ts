import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { after, within } from '../common/async.js';
import { followListeners } from '../common/intercept.js';
import { Calls, PATIENCE, type CallsNeeds } from '../lifecycle/work/handler-calls.js';
import { farewellOf, type Peer } from './peers.js';

export interface Timing {
  /** Aborts as the listeners close. */
  readonly closing: AbortSignal;
  /** The end of a framework's own goodbyes, which come first. */
  readonly after?: Promise<unknown>;
}

/** The clients of one ws or socket.io server, as an intake. Each is sent away once its messages are answered. */
export class SocketClients {
  readonly #calls: Calls;
  readonly #peers: Set<Peer> = new Set();
  /** What is under the peers, or is yet to become one. It may outlast its peer. */
  readonly #sockets: Set<Duplex> = new Set();
  #stage: 'open' | 'dismissing' | 'dismissed' = 'open';

  constructor(needs: CallsNeeds, { closing, after }: Timing) {
    const stopTaking = (): Promise<void> => this.#dismissAll(closing);
    this.#calls = new Calls(needs, { name: 'the clients of a WebSocket server', feed: 'pushed', after, stopTaking });
  }

  addPeer(peer: Peer): void {
    this.#peers.add(peer);
    peer.once('close', () => this.#peers.delete(peer));
    if (this.#stage !== 'open') void this.#dismiss(peer);
  }

  addSocket(socket: Duplex): void {
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
    if (this.#stage === 'dismissed') dropUnlessClosed(socket);
  }

  /** Has the drain wait for the async listeners of an event that is about to be emitted. */
  countListeners(emitter: EventEmitter, event: string, { name, peer }: { name: string; peer: Peer }): void {
    followListeners(emitter, event, (result) => this.#calls.count(name, result, peer));
  }

  async #dismissAll(closing: AbortSignal): Promise<void> {
    // What the app sends when this aborts is to go out before the goodbye.
    await within(undefined, Infinity, closing);
    this.#stage = 'dismissing';
    const dismissals = [...this.#peers].map((peer) => this.#dismiss(peer));
    await within(this.#calls.idle(), this.#calls.windDownEnd - performance.now());
    this.#stage = 'dismissed';
    this.#sockets.forEach(dropUnlessClosed);
    await Promise.all(dismissals);
  }

  /** A listener may be waiting for the close itself, as a subscription's does, so it is not waited for without limit. */
  #dismiss(peer: Peer): Promise<void> {
    return this.#calls.dismiss(peer, farewellOf(peer), { atLatest: this.#calls.windDownEnd });
  }
}

function dropUnlessClosed(socket: Duplex): void {
  const cancel = after(PATIENCE, () => socket.destroy());
  socket.once('close', cancel);
}
