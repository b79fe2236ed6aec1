import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { isThenable, noop } from '../../../common/async/promises.js';
import { aborted } from '../../../common/async/signals.js';
import { nextTurn, settlesWithin } from '../../../common/async/waits.js';
import type { Cut } from '../../../common/events.js';
import { STREAMS_SHARE } from '../../../common/limits.js';
import { WorkGroup, type RunningIntake, type Work } from '../../../lifecycle/index.js';
import { clientLeft, LOSSES } from '../losses.js';
import { isOfManagedServer } from '../managed.js';
import type { ServerCore } from '../settings.js';
import type { Streams } from '../streams.js';
import { disconnect, type Disconnect } from './disconnect.js';

/** The client whose event a listener is handling. */
export interface Caller {
  /** The connection. */
  readonly peer: object;
  /** A client that can leave while the connection stays open, such as the socket of one socket.io namespace. */
  readonly client?: object;
}

/** Maps each connection, and each underlying socket, to the `SocketClients` that drains it. */
const owners: WeakMap<object, SocketClients> = new WeakMap();

/** The clients of one WebSocket or TCP server, as an intake. Each client is disconnected once its messages are answered. */
export class SocketClients {
  readonly #core: ServerCore;
  readonly #streams: Streams;
  readonly #intake: RunningIntake;
  /** Each open connection, with a function that returns how to end it. */
  readonly #peers: Map<EventEmitter, () => Disconnect> = new Map();
  /** The peers' underlying sockets, and sockets that are still upgrading. A socket may outlast its peer. */
  readonly #sockets: Set<Socket> = new Set();
  readonly #running: WeakMap<object, WorkGroup> = new WeakMap();
  /**
   * Clients that disconnected by themselves. Only their work times out after `writeOffAfter`. `#sentAway` has the peers
   * that the drain disconnected.
   */
  readonly #left: WeakSet<object> = new WeakSet();
  readonly #sentAway: WeakSet<object> = new WeakSet();
  readonly #disconnects: Set<Promise<void>> = new Set();
  /** Peers whose time in the drain is up, so that their new messages are refused. Used only if a framework calls `refuses`. */
  readonly #refused: WeakSet<object> = new WeakSet();
  #canRefuse: boolean = false;
  #stage: 'open' | 'ending peers' | 'ending sockets' = 'open';

  /** `after` resolves when a framework has finished disconnecting clients itself. The drain waits for that first. */
  constructor(core: ServerCore, streams: Streams, name: string, after?: Promise<unknown>) {
    this.#core = core;
    this.#streams = streams;
    this.#intake = core.intakes.add({
      name,
      closeOn: 'listeners',
      close: () => this.#close(after),
      abort: () => this.#dropAll(),
      state: () => 'open',
      isOpenEnded: true,
      unfinished: () => this.#unnamedConnections(),
    });
  }

  static of(connection: object): SocketClients | undefined {
    return owners.get(connection);
  }

  addPeer(peer: EventEmitter, howToEnd: () => Disconnect): void {
    if (this.#peers.has(peer)) return;
    this.#peers.set(peer, howToEnd);
    owners.set(peer, this);
    peer.prependOnceListener('close', () => {
      this.#peers.delete(peer);
      this.left({ peer });
    });
    const { socket } = howToEnd();
    if (socket) this.addSocket(socket);
    if (this.#stage !== 'open') this.#disconnects.add(this.#endPeer(peer, howToEnd));
  }

  addSocket(socket: Socket): void {
    if (this.#sockets.has(socket) || socket.destroyed) return;
    this.#sockets.add(socket);
    owners.set(socket, this);
    socket.once('close', () => this.#sockets.delete(socket));
    if (this.#stage === 'ending sockets') void this.#endSocket(socket);
  }

  /** Records that a client has disconnected, and starts the `writeOffAfter` timer of its running work. */
  left({ peer, client = peer }: Caller): void {
    if (this.#sentAway.has(peer)) return;
    this.#left.add(client);
    for (const work of this.#running.get(client)?.pieces() ?? []) clientLeft(this.#core, work);
  }

  /** Begins a piece of work that a client is waiting for. */
  begin(name: string, caller: Caller): Work {
    return this.adopt(this.#intake.begin(name), caller);
  }

  /** Returns whether to refuse a message, and records a refusal as a loss. A framework calls this before it calls a handler. */
  refuses(name: string, { peer }: Caller): boolean {
    this.#canRefuse = true;
    if (!this.#refused.has(peer)) return false;
    this.#core.losses.add(LOSSES.refused, name);
    return true;
  }

  /** Records that a client is waiting for an existing piece of work. */
  adopt(work: Work, { peer, client = peer }: Caller): Work {
    work.join(this.#workOf(peer));
    if (client !== peer) work.join(this.#workOf(client));
    if (this.#left.has(peer) || this.#left.has(client)) clientLeft(this.#core, work);
    return work;
  }

  /** If a listener's result is a promise, tracks it as work until it settles. The caller must handle a rejection. */
  count(name: string, result: unknown, caller: Caller): unknown {
    if (!isThenable(result)) return result;
    const work = this.begin(name, caller);
    return Promise.resolve(result).finally(() => work.end());
  }

  /** Resolves when the running listeners of all connected clients have finished or timed out. */
  async answered(): Promise<void> {
    await Promise.all([...this.#peers.keys()].map((peer) => this.#answered(peer)));
  }

  async #close(after: Promise<unknown> | undefined): Promise<void> {
    const { status } = this.#core;
    // Messages that the app sends when `closing` aborts must go out before the clients are disconnected.
    await aborted(status.closing);
    if (after) await settlesWithin(after, this.#streams.deadline() - performance.now());
    this.#stage = 'ending peers';
    for (const [peer, howToEnd] of this.#peers) this.#disconnects.add(this.#endPeer(peer, howToEnd));
    for (const ended of this.#disconnects) await ended;
    this.#stage = 'ending sockets';
    await Promise.all([...this.#sockets].map((socket) => this.#endSocket(socket)));
  }

  /**
   * Waits for a peer's running listeners, but only until the stream deadline: a subscription's listener may return only
   * when the connection closes.
   */
  async #answered(peer: object): Promise<void> {
    const { status } = this.#core;
    const began = performance.now();
    const running = this.#workOf(peer);
    const deadline = this.#streams.deadline(running.pieces().at(-1)?.since);
    do {
      await settlesWithin(running.finished(), deadline - performance.now());
      // One turn of the event loop lets the reply be written, and the next queued message begin.
      await nextTurn();
    } while (running.size > 0 && performance.now() < deadline);
    if (!this.#canRefuse) return;
    this.#refused.add(peer);
    const keptSending = running.pieces().some(({ since }) => since > began);
    if (!keptSending) return;
    await settlesWithin(running.finished(), (status.drainDeadline - performance.now()) * STREAMS_SHARE);
    await nextTurn();
  }

  async #endPeer(peer: EventEmitter, howToEnd: () => Disconnect): Promise<void> {
    const closed = closeOf(peer);
    await Promise.race([closed, this.#answered(peer)]);
    if (!this.#peers.has(peer)) return;
    for (const { name } of this.#workOf(peer).unfinished()) this.#core.losses.add(LOSSES.unanswered, name);
    this.#sentAway.add(peer);
    await disconnect(this.#core, closed, howToEnd());
  }

  async #endSocket(socket: Socket): Promise<void> {
    if (socket.destroyed) return;
    await disconnect(this.#core, closeOf(socket), { socket, goodbye: noop, drop: () => socket.destroy() });
  }

  /** Lists the open sockets for the stop report, except those of a managed server, which reports its own connections. */
  #unnamedConnections(): Cut[] {
    if (this.#stage === 'open') return [];
    const unnamed = [...this.#sockets].filter((socket) => !isOfManagedServer(socket));
    return unnamed.map(() => ({ kind: 'connection', name: `a client of ${this.#intake.name}` }));
  }

  #dropAll(): void {
    for (const [peer, howToEnd] of this.#peers) {
      this.#sentAway.add(peer);
      howToEnd().drop();
    }
    for (const socket of this.#sockets) socket.destroy();
  }

  #workOf(caller: object): WorkGroup {
    const list = this.#running.get(caller) ?? new WorkGroup();
    this.#running.set(caller, list);
    return list;
  }
}

/** Waits for `close`. Unlike `events.once`, this does not reject on `error`, because `close` is emitted after the error. */
export function closeOf(emitter: EventEmitter): Promise<unknown> {
  return new Promise((resolve) => emitter.once('close', resolve));
}
