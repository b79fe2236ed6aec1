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

/** Whom a listener works for. */
export interface Caller {
  /** The connection. */
  readonly peer: object;
  /** What may leave while the connection stays, as a socket.io client may leave one namespace. */
  readonly client?: object;
}

/** Whose each connection is, and each socket under one. */
const owners: WeakMap<object, SocketClients> = new WeakMap();

/** The clients of one WebSocket or TCP server, as an intake. Each is sent away once its messages are answered. */
export class SocketClients {
  readonly #core: ServerCore;
  readonly #streams: Streams;
  readonly #intake: RunningIntake;
  /** Each open connection, and the way to end it. */
  readonly #peers: Map<EventEmitter, () => Disconnect> = new Map();
  /** What is under the peers, or is yet to become one. It may outlast its peer. */
  readonly #sockets: Set<Socket> = new Set();
  readonly #running: WeakMap<object, WorkGroup> = new WeakMap();
  /** Those that went of their own accord, and those that we sent away. Only the work of the first is written off. */
  readonly #left: WeakSet<object> = new WeakSet();
  readonly #sentAway: WeakSet<object> = new WeakSet();
  readonly #disconnects: Set<Promise<void>> = new Set();
  /** Those that have kept sending through the drain, if their messages can be refused. */
  readonly #refused: WeakSet<object> = new WeakSet();
  #canRefuse: boolean = false;
  #stage: 'open' | 'ending peers' | 'ending sockets' = 'open';

  /** `after` is the end of a framework's own goodbyes, which come first. */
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

  /** Says that a client has gone. */
  left({ peer, client = peer }: Caller): void {
    if (this.#sentAway.has(peer)) return;
    this.#left.add(client);
    for (const work of this.#running.get(client)?.pieces() ?? []) clientLeft(this.#core, work);
  }

  /** Lists a piece of work that a client waits for. */
  begin(name: string, caller: Caller): Work {
    return this.adopt(this.#intake.begin(name), caller);
  }

  /** Whether a message is to be refused, which is then a loss. A framework asks this before it calls a handler. */
  refuses(name: string, { peer }: Caller): boolean {
    this.#canRefuse = true;
    if (!this.#refused.has(peer)) return false;
    this.#core.losses.add(LOSSES.refused, name);
    return true;
  }

  /** Says that a client waits for a piece of work. */
  adopt(work: Work, { peer, client = peer }: Caller): Work {
    work.join(this.#listOf(peer));
    if (client !== peer) work.join(this.#listOf(client));
    if (this.#left.has(peer) || this.#left.has(client)) clientLeft(this.#core, work);
    return work;
  }

  /** Lists a listener's result until it has settled, if it is a promise. A rejection is left to the caller. */
  count(name: string, result: unknown, caller: Caller): unknown {
    if (!isThenable(result)) return result;
    const work = this.begin(name, caller);
    return Promise.resolve(result).finally(() => work.end());
  }

  /** Resolves when the present clients' listeners have ended, or have had their time. */
  async answered(): Promise<void> {
    await Promise.all([...this.#peers.keys()].map((peer) => this.#answered(peer)));
  }

  async #close(after: Promise<unknown> | undefined): Promise<void> {
    const { status } = this.#core;
    // What the app sends when this aborts is to go out before the goodbye.
    await aborted(status.closing);
    if (after) await settlesWithin(after, this.#streams.deadline() - performance.now());
    this.#stage = 'ending peers';
    for (const [peer, howToEnd] of this.#peers) this.#disconnects.add(this.#endPeer(peer, howToEnd));
    for (const ended of this.#disconnects) await ended;
    this.#stage = 'ending sockets';
    await Promise.all([...this.#sockets].map((socket) => this.#endSocket(socket)));
  }

  /** A listener may be waiting for the close itself, as a subscription's does, so it gets the time of a stream. */
  async #answered(peer: object): Promise<void> {
    const { status } = this.#core;
    const began = performance.now();
    const running = this.#listOf(peer);
    const deadline = this.#streams.deadline(running.pieces().at(-1)?.since);
    do {
      await settlesWithin(running.finished(), deadline - performance.now());
      // A turn lets a reply be written, and a message that was queued behind it begin.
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
    for (const { name } of this.#listOf(peer).unfinished()) this.#core.losses.add(LOSSES.unanswered, name);
    this.#sentAway.add(peer);
    await disconnect(this.#core, closed, howToEnd());
  }

  async #endSocket(socket: Socket): Promise<void> {
    if (socket.destroyed) return;
    await disconnect(this.#core, closeOf(socket), { socket, goodbye: noop, drop: () => socket.destroy() });
  }

  /** A server that is managed names its own. */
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

  #listOf(caller: object): WorkGroup {
    const list = this.#running.get(caller) ?? new WorkGroup();
    this.#running.set(caller, list);
    return list;
  }
}

/** Unlike `once`, it does not reject on an `error`, which the close follows. */
export function closeOf(emitter: EventEmitter): Promise<unknown> {
  return new Promise((resolve) => emitter.once('close', resolve));
}
