import { once } from 'node:events';
import { Server, type AddressInfo, type ListenOptions } from 'node:net';
import { noop, sharedController } from '../common/async.js';
import { abortReason } from '../common/errors.js';
import { anything, badOption, flag, port, readOptions, text, whole, type Schema } from '../common/options.js';
import type { Engine } from '../lifecycle/engine.js';
import type { Cut } from '../lifecycle/events.js';
import type { Drainable } from '../lifecycle/work.js';
import { addressOf } from './address.js';
import { Tracker } from './tracker.js';

const LISTEN = {
  port,
  host: text,
  path: text,
  backlog: whole(0),
  exclusive: flag,
  ipv6Only: flag,
  reusePort: flag,
  readableAll: flag,
  writableAll: flag,
  fd: anything,
} satisfies Schema;

/** Node's own options for `listen`. The port may be text, as in an environment variable. */
export type ListenTo = Omit<ListenOptions, 'port' | 'signal'> & { port?: number | string };

/** The app's servers, which drain before any shutdown hook runs. Inject it anywhere. */
export class Servers {
  /** @internal */
  readonly engine: Engine;
  /**
   * Servers that drain themselves, such as gRPC's.
   *
   * @internal
   */
  readonly others: Drainable[] = [];
  readonly #trackers: Map<Server, Tracker> = new Map();
  readonly #listening: Set<Promise<unknown>> = new Set();
  readonly #closing: AbortController = sharedController();

  /** @internal */
  constructor(engine: Engine) {
    this.engine = engine;
  }

  /** Aborts as the listeners close, after the drain delay. End event streams and WebSockets then. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /**
   * Listens, and drains the server at shutdown. Resolves to the address, or rejects with Node's error.
   *
   * @example const { port } = await servers.listen(createServer(handler), { port: 3000 });
   */
  listen(server: Server, options: ListenTo & { path: string }): Promise<string>;
  listen(server: Server, options: ListenTo): Promise<AddressInfo>;
  async listen(server: Server, options: ListenTo): Promise<AddressInfo | string> {
    const checked = readOptions(options, LISTEN, 'servers.listen()');
    if (checked.port === undefined && checked.path === undefined && checked.fd === undefined) {
      throw badOption('What was given to servers.listen()', options, '{ port } or { path }');
    }
    this.manage(server);
    await this.opening(once(server.listen(checked), 'listening'));
    return server.address() as AddressInfo | string;
  }

  /** Drains a server that something else listens on. Call it before the server takes connections. */
  manage<S extends Server>(server: S): S {
    if (!(server instanceof Server)) {
      throw badOption(
        'The server',
        server,
        'one from node:http, https, http2, net or tls, such as createServer(expressApp)',
      );
    }
    this.refuseIfClosing();
    if (this.#trackers.has(server)) return server;
    this.#trackers.set(server, new Tracker(server, this.engine.runner.settings.drainTimeout));
    const announce = (): void => this.engine.status.events.emit({ type: 'listening', address: addressOf(server) });
    if (server.listening) announce();
    server.on('listening', announce);
    return server;
  }

  /** @internal */
  refuseIfClosing(): void {
    if (this.closing.aborted)
      throw this.engine.status.wrongState('A server cannot be added', 'Listen in a start hook.');
  }

  /**
   * Notes a listen that is under way, which the start and the drain both wait for.
   *
   * @internal
   */
  async opening(listening: Promise<unknown>): Promise<void> {
    this.#listening.add(listening);
    await listening.finally(() => this.#listening.delete(listening));
  }

  /** @internal */
  describe(): { address: string; listening: boolean; connections: number }[] {
    return [...this.#trackers.values()].map((tracker) => tracker.describe());
  }

  /**
   * Waits for calls of `listen` that their hooks did not await.
   *
   * @internal
   */
  async listening(): Promise<void> {
    await Promise.all(this.#listening);
  }

  /** @internal */
  async drain(): Promise<void> {
    await this.listening().catch(noop);
    await Promise.all([...this.#trackers.values()].map((tracker) => tracker.acceptWaiting()));
    const drained = [...this.#trackers.values()].map((tracker) => tracker.close());
    this.#closing.abort(abortReason('The servers are closing'));
    await Promise.all([...drained, ...this.others.map((other) => other.drain())]);
    for (const tracker of this.#trackers.values()) tracker.release();
  }

  /** @internal */
  open(): Cut[] {
    return [...this.#trackers.values(), ...this.others].flatMap((part) => part.open());
  }

  /** @internal */
  destroy(reason: Error): void {
    this.#closing.abort(reason);
    for (const other of this.others) other.destroy(reason);
    for (const tracker of this.#trackers.values()) {
      tracker.destroy();
      tracker.release();
    }
  }
}
