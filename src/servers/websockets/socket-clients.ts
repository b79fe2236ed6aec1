import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { aborted } from '../../common/async/signals.js';
import { after } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { followListeners } from '../../common/patch/emitters.js';
import { patch } from '../../common/patch/patch.js';
import { listOf } from '../../common/text.js';
import { LIMITS } from '../../lifecycle/state/limits.js';
import { Calls, windDown, type CallsNeeds } from '../../lifecycle/work/handler-calls.js';
import { disconnectOf, type Peer } from './peers.js';

export interface Timing {
  /** Aborts as the listeners close. */
  readonly closing: AbortSignal;
  /** The end of a framework's own goodbyes, which come first. */
  readonly after?: Promise<unknown>;
}

/** One client's listeners of one kind. */
interface Kind {
  readonly name: string;
  readonly peer: Peer;
}

/** The methods of an object that keeps listeners in its own way. */
interface Registry {
  readonly add: readonly string[];
  readonly remove?: string;
}

type Listener = (...args: unknown[]) => unknown;

/** The clients of one ws or socket.io server, as an intake. Each is sent away once its messages are answered. */
export class SocketClients {
  readonly #calls: Calls;
  readonly #windDown: number;
  readonly #peers: Set<Peer> = new Set();
  /** What is under the peers, or is yet to become one. It may outlast its peer. */
  readonly #sockets: Set<Duplex> = new Set();
  #stage: 'open' | 'dismissing' | 'dismissed' = 'open';
  #hasWarned: boolean = false;

  constructor(needs: CallsNeeds, { closing, after }: Timing) {
    this.#windDown = windDown(needs);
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
  countListeners(emitter: EventEmitter, event: string, { name, peer }: Kind): void {
    followListeners(emitter, event, (result) => this.#calls.count(name, result, peer));
  }

  /** The same for the listeners that are from now on added through other methods than an emitter's. */
  countRegistered(target: object, { add, remove }: Registry, { name, peer }: Kind): void {
    const standIns = new WeakMap<Listener, Listener>();
    const count = (result: unknown): unknown => this.#calls.count(name, result, peer);
    const standInFor = (argument: unknown): unknown => {
      if (typeof argument !== 'function') return argument;
      const listener = argument as Listener;
      function standIn(this: unknown, ...args: unknown[]): unknown {
        return count(listener.apply(this, args));
      }
      if (!standIns.has(listener)) standIns.set(listener, standIn);
      return standIns.get(listener);
    };
    for (const method of remove ? [...add, remove] : add) {
      patch(target, method, (proceed, args) => proceed(args.map(standInFor)));
    }
  }

  /** Resolves when no listener is running, or after the wind-down. */
  async answered(): Promise<void> {
    await settlesWithin(this.#calls.idle(), this.#windDown);
  }

  async #dismissAll(closing: AbortSignal): Promise<void> {
    // What the app sends when this aborts is to go out before the goodbye.
    await aborted(closing);
    this.#stage = 'dismissing';
    const dismissals = [...this.#peers].map((peer) => this.#dismiss(peer));
    await this.answered();
    this.#stage = 'dismissed';
    this.#sockets.forEach(dropUnlessClosed);
    await Promise.all(dismissals);
  }

  #warnOfUnanswered(): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const running = this.#calls.running.map(({ name }) => name);
    this.#calls.warn(
      `Clients are sent away before the end of ${listOf(running)}, whose replies will not reach them. ` +
        'End subscriptions when servers.closing aborts, or raise drainTimeout.',
    );
  }

  /** A listener may be waiting for the close itself, as a subscription's does, so it is not waited for without limit. */
  #dismiss(peer: Peer): Promise<void> {
    const onOverdue = (): void => this.#warnOfUnanswered();
    return this.#calls.disconnect(peer, disconnectOf(peer), { atLatest: this.#calls.windDownEnd, onOverdue });
  }
}

function dropUnlessClosed(socket: Duplex): void {
  const cancel = after(LIMITS.goodbye, () => socket.destroy());
  socket.once('close', cancel);
}
