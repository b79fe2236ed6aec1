import { once } from 'node:events';
import type { AddressInfo, ListenOptions, Server, Socket } from 'node:net';
import { addressOf } from '../../common/addresses.js';
import { deferred, noop, type Deferred } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { whenAwaited } from '../../common/async/when-awaited.js';
import type { Cut } from '../../common/events.js';
import { listOf } from '../../common/text.js';
import type { Extension, RunningIntake } from '../../lifecycle/index.js';
import { Advice, isStream, type Holder } from './advice.js';
import { GrpcDrain, type GrpcDrainOptions, type GrpcServer } from './grpc/grpc-drain.js';
import { forgetHandler, type KeepHandler } from './http/handlers.js';
import { Tracker, type ServerSnapshot } from './http/tracker.js';
import { clientLeft } from './losses.js';
import type { ServerCore } from './settings.js';
import { Streams } from './streams.js';
import { SocketClients } from './websockets/socket-clients.js';
import { followSocketServer, httpServerOf, kindOf, type SocketServer } from './websockets/socket-servers.js';

const NODES_KEEP_ALIVE: number = 5000;

/** The app's servers. Each server is an intake, and they all close together. */
export class Listeners implements Extension {
  readonly name: string = 'servers';
  readonly streams: Streams;
  readonly #core: ServerCore;
  /** Every server that was ever managed. A closed server's tracker is kept only here, in case the server listens again. */
  readonly #known: WeakMap<Server, Tracker> = new WeakMap();
  readonly #socketServers: WeakMap<SocketServer, SocketClients> = new WeakMap();
  readonly #grpcServers: Map<GrpcServer, GrpcDrain> = new Map();
  readonly #trackers: Set<Tracker> = new Set();
  readonly #listening: Set<Promise<unknown>> = new Set();
  readonly #drained: Deferred<void> = deferred();
  readonly #advice: Advice;
  /** Shared by all the servers' intakes, because one server's `close` event may close another server that is still draining. */
  #draining: Promise<void> | undefined;
  #wasCut: boolean = false;
  #hasLetGo: boolean = false;

  constructor(core: ServerCore, requestTimes: () => number[]) {
    this.#core = core;
    this.streams = new Streams(core, requestTimes);
    this.#advice = new Advice(core.events);
  }

  /** Servers listen as soon as `listen` is called. This only waits for the `listen` calls that start hooks did not await. */
  async afterStartHooks(): Promise<void> {
    await Promise.all(this.#listening);
  }

  /**
   * Wraps the stop's promise for a caller that may be an HTTP handler. The core cannot detect a handler, which has no async
   * context. If the caller awaits the promise, the stop does not wait for any handler that has just ended its reply.
   */
  promiseForHandler<T>(stopped: Promise<T>): Promise<T> {
    const { origins } = this.#core;
    const exchanges = [...this.#trackers].flatMap((tracker) => tracker.exchanges());
    const answered = exchanges.filter(({ reply, response = reply }) => reply.writableEnded || response.writableEnded);
    if (answered.length === 0 || origins.callers().length > 0) return stopped;
    return whenAwaited(stopped, () => answered.forEach(({ reply, response = reply }) => forgetHandler(response)));
  }

  /** Accepts the connections that are waiting in the kernel's queue, which a close would reset. */
  async beforeListenersClose(): Promise<void> {
    await Promise.all(this.#listening).catch(noop);
    await Promise.all([...this.#trackers].map((tracker) => tracker.acceptWaiting()));
  }

  listenersClose(): void {
    const { settings, status } = this.#core;
    this.streams.close();
    void this.#drainAll();
    const cancelAdvice = unrefTimer(settings.slowHookAfter, () => this.#advise());
    onAbort(status.over, cancelAdvice);
  }

  adviseOnCut(cut: readonly Cut[], option: string): string | undefined {
    const { intakes } = this.#core;
    if (cut.every(({ kind }) => kind === 'work')) return undefined;
    const fix = this.#holders().some(isStream)
      ? 'End streams when servers.closing aborts'
      : 'Find what that work waits for';
    const advice = `${fix}, or raise ${option}.`;
    const consumers = intakes.all.filter(({ source }) => source.closeOn === 'drain' && source.canBeHeld);
    if (consumers.length === 0) return advice;
    return `${advice} If it awaits a job or tick of this app, ${listOf(consumers.map(({ name }) => name))} had already closed.`;
  }

  afterDrain(): void {
    this.streams.drainEnded();
  }

  get closing(): AbortSignal {
    return this.#core.status.closing;
  }

  /** Resolves when every HTTP and TCP server has closed and has answered all the requests that it accepted. */
  get drained(): Promise<void> {
    return this.#drained.promise;
  }

  /** Waits for the HTTP drain, for at most `streams.limit`. Keeps a transport open while in-flight requests may need it. */
  afterRequests(): Promise<unknown> {
    return settlesWithin(this.drained, this.streams.limit);
  }

  async listen(server: Server, options: ListenOptions): Promise<void> {
    const tracker = this.manage(server);
    try {
      await this.opening(once(server.listen(options), 'listening'));
    } catch (error) {
      tracker.letGoIfUnused();
      throw error;
    }
  }

  /** In a script, logs that a server is left unbound, and returns the address that it asked for. Otherwise returns `undefined`. */
  skipInScript({ path, host = '::', port = 0 }: ListenOptions): AddressInfo | string | undefined {
    const { settings, events } = this.#core;
    if (!settings.isScript) return undefined;
    events.emit({
      type: 'notice',
      message: `Not listening on ${path ?? `port ${port}`}, as this process runs a script`,
    });
    return path ?? { address: host, family: host.includes(':') ? 'IPv6' : 'IPv4', port };
  }

  manage(server: Server): Tracker {
    this.refuseIfClosing();
    const tracker = this.#known.get(server) ?? this.#track(server);
    this.#known.set(server, tracker);
    return tracker;
  }

  /** Drains a ws or socket.io server and its HTTP server. The drain waits for `after` before it disconnects the clients. */
  manageSockets(server: SocketServer, after?: Promise<unknown>): SocketClients {
    this.refuseIfClosing();
    const known = this.#socketServers.get(server);
    if (known) return known;
    const httpServer = httpServerOf(server);
    if (httpServer) this.manage(httpServer);
    const clients = new SocketClients(this.#core, this.streams, `server:${kindOf(server)}`, after);
    this.#socketServers.set(server, clients);
    followSocketServer(server, { clients, manage: (http) => this.manage(http) });
    return clients;
  }

  /** Ends each TCP connection once its messages are answered. HTTP drains first, as a request may still need the connection. */
  manageConnections(server: Server): void {
    const clients = new SocketClients(this.#core, this.streams, 'server:tcp', this.drained);
    // `end()` only half-closes the socket, so data that the client has already sent is still read.
    server.prependListener('addContext' in server ? 'secureConnection' : 'connection', (socket: Socket) =>
      clients.addPeer(socket, () => ({ socket, goodbye: () => socket.end(), drop: () => socket.destroy() })),
    );
  }

  /** Drains a server of grpc-js that has been bound to `address`. */
  manageGrpc(server: GrpcServer, address: string, options: GrpcDrainOptions = {}): void {
    const keep = (intake: RunningIntake): KeepHandler => this.#keeperFor(intake);
    const drain =
      this.#grpcServers.get(server) ??
      new GrpcDrain(
        { ...this.#core, ...options, streams: this.streams, keep, afterRequests: () => this.afterRequests() },
        server,
        address,
      );
    this.#grpcServers.set(server, drain);
    drain.followListeners();
    this.#announce(address);
  }

  /** Adds a named drain step that runs when the listeners close. Errors passed to `report` are logged, and do not fail the stop. */
  addStep(name: string, step: (report: (error: unknown) => void) => Promise<void>): void {
    const { events, work } = this.#core;
    const report = (error: unknown): void => events.logError(name, error);
    onAbort(this.closing, () => void work.trackForApp(name, () => step(report).catch(report)));
  }

  /** Registers a task that closes a framework after the servers have drained, and before any provider's shutdown hook. */
  closeAfterDrain(name: string, close: () => unknown): void {
    this.#core.addShutdownTask({ kind: 'shutdown', name, settings: { order: -Infinity }, run: () => close() });
  }

  refuseIfClosing(): void {
    if (this.closing.aborted) throw this.#core.status.wrongState('A server cannot be added', 'Listen in a start hook.');
  }

  /** Tracks a pending `listen` call, so that the start and the drain both wait for it. */
  async opening(listening: Promise<unknown>): Promise<void> {
    this.#listening.add(listening);
    await listening.finally(() => this.#listening.delete(listening));
  }

  /** Removes the patches from the servers. From now on, a server that listens again is left open. */
  letGo(): void {
    this.#hasLetGo = true;
    for (const tracker of this.#trackers) tracker.unpatch();
  }

  describe(): ServerSnapshot[] {
    return [...this.#trackers].map((tracker) => tracker.describe());
  }

  #track(server: Server): Tracker {
    const { settings, intakes } = this.#core;
    const { idleSocket, keepAliveTimeout } = settings;
    // With Node's short default, the server may close a connection just as the load balancer reuses it, which causes a 502.
    const hasNodesKeepAlive = 'keepAliveTimeout' in server && server.keepAliveTimeout === NODES_KEEP_ALIVE;
    if (keepAliveTimeout && hasNodesKeepAlive) server.keepAliveTimeout = keepAliveTimeout;
    const intake = intakes.add({
      name: 'server:unbound',
      closeOn: 'listeners',
      close: () => this.#drainAll(),
      abort: (reason) => this.#cut(tracker, reason),
      state: () => (server.listening ? 'open' : 'idle'),
      pending: () => tracker.exchanges(),
      unanswered: () => tracker.exchanges().filter(({ reply }) => !reply.headersSent),
      unfinished: () => tracker.open(),
    });
    const letGo = (): void => {
      this.#trackers.delete(tracker);
      intakes.remove(intake);
    };
    const finished = (): void => intake.noteFinished();
    const tracker: Tracker = new Tracker(server, {
      keep: this.#keeperFor(intake),
      streams: this.streams,
      idleSocket,
      finished,
      letGo,
    });
    const listens = (): void => {
      if (this.#hasLetGo) return;
      intakes.list(intake, `server:${addressOf(server)}`);
      this.#trackers.add(tracker);
      this.#announce(addressOf(server));
      if (this.closing.aborted) void tracker.close().then(() => tracker.release());
    };
    this.#trackers.add(tracker);
    if (server.listening) listens();
    server.on('listening', listens);
    return tracker;
  }

  #keeperFor(intake: RunningIntake): KeepHandler {
    return (name, wasAnswered) => {
      const work = intake.begin(name);
      clientLeft(this.#core, work, { wasAnswered, onLoss: () => this.#advise() });
      return work;
    };
  }

  #drainAll(): Promise<void> {
    this.#draining ??= Promise.all([...this.#trackers].map((tracker) => tracker.close())).then(() => {
      for (const tracker of this.#trackers) tracker.release();
      this.#drained.resolve();
    });
    return this.#draining;
  }

  #cut(tracker: Tracker, reason: Error): void {
    this.#advise();
    this.#wasCut = true;
    tracker.destroy(reason);
    tracker.release();
  }

  #advise(): void {
    if (!this.closing.aborted || this.#wasCut || this.#core.status.terminated) return;
    this.#advice.give(this.#holders());
  }

  #holders(): Holder[] {
    return [...this.#trackers, ...this.#grpcServers.values()].flatMap((server) => server.holders());
  }

  #announce(address: string): void {
    this.#core.events.emit({ type: 'listening', address });
  }
}
