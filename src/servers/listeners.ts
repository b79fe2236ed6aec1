import { once } from 'node:events';
import type { ListenOptions, Server } from 'node:net';
import { addressOf } from '../common/addresses.js';
import { deferred, noop, type Deferred } from '../common/async/promises.js';
import { sharedController } from '../common/async/signals.js';
import { unrefTimer } from '../common/async/timers.js';
import { abortReason } from '../common/errors.js';
import { listOf } from '../common/text.js';
import type { Parts } from '../lifecycle/parts.js';
import type { CheckedTask } from '../lifecycle/phases/shutdown-task.js';
import type { Core } from '../lifecycle/state/core.js';
import type { Cut } from '../lifecycle/state/events.js';
import { Calls } from '../lifecycle/work/handler-calls.js';
import type { Feed, Intake } from '../lifecycle/work/intakes.js';
import { adviceFor, type Holder } from './advice.js';
import { Tracker, type ServerSnapshot } from './http/tracker.js';
import { SocketClients } from './websockets/socket-clients.js';
import { followSocketServer, type SocketServer } from './websockets/socket-servers.js';

type Needs = Core & Pick<Parts, 'work' | 'intakes' | 'addShutdownTask'>;

/** The app's servers, as one intake. */
export class Listeners implements Intake {
  readonly feed: Feed = 'pushed';
  readonly #needs: Needs;
  /** Every server that was managed. One that has closed is held only here, in case it listens again. */
  readonly #known: WeakMap<Server, Tracker> = new WeakMap();
  readonly #socketServers: WeakMap<SocketServer, SocketClients> = new WeakMap();
  readonly #trackers: Set<Tracker> = new Set();
  readonly #listening: Set<Promise<unknown>> = new Set();
  readonly #closing: AbortController = sharedController();
  readonly #drained: Deferred<void> = deferred();
  /** What has been named as holding the drain. */
  readonly #advised: Set<string> = new Set();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Resolves when every server has closed and answered all that it took. */
  get drained(): Promise<void> {
    return this.#drained.promise;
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

  manage(server: Server): Tracker {
    this.refuseIfClosing();
    const known = this.#known.get(server);
    if (known) return known;
    const tracker: Tracker = new Tracker(server, {
      drainTimeout: this.#needs.settings.drainTimeout,
      letGo: () => this.#trackers.delete(tracker),
      beforeGivingUp: () => this.#advise(),
    });
    this.#known.set(server, tracker);
    this.#trackers.add(tracker);
    if (server.listening) this.#announce(addressOf(server));
    server.on('listening', () => {
      this.#announce(addressOf(server));
      this.#trackers.add(tracker);
      if (this.closing.aborted) void tracker.close().then(() => tracker.release());
    });
    return tracker;
  }

  /** Drains the clients of a ws or socket.io server, and the HTTP server under it. `after` comes before the goodbyes. */
  manageSockets(server: SocketServer, after?: Promise<unknown>): SocketClients {
    this.refuseIfClosing();
    const known = this.#socketServers.get(server);
    if (known) return known;
    const clients = new SocketClients(this.#needs, { closing: this.closing, after });
    this.#socketServers.set(server, clients);
    followSocketServer(server, { clients, manage: (http) => this.manage(http) });
    return clients;
  }

  /** Adds a named step to the drain. What it gives to `report` is logged, and fails nothing. */
  addStep(name: string, step: (report: (error: unknown) => void) => Promise<void>): void {
    const report = (error: unknown): void => this.#needs.events.logError(name, error);
    new Calls(this.#needs, { name, feed: 'pushed', stopTaking: () => step(report) });
  }

  /** Adds a server that drains itself, such as gRPC's. */
  addIntake(intake: Intake, address: string): void {
    this.#announce(address);
    this.#needs.intakes.add(intake);
  }

  /** Has a framework closed once the servers have drained, before any provider's shutdown hook. */
  closeAfterDrain(name: string, close: () => unknown): void {
    const task: CheckedTask = { kind: 'shutdown', name, settings: { order: -Infinity }, run: () => close() };
    this.#needs.addShutdownTask(task);
  }

  refuseIfClosing(): void {
    if (this.closing.aborted)
      throw this.#needs.status.wrongState('A server cannot be added', 'Listen in a start hook.');
  }

  /** Notes a listen that is under way, which the start and the drain both wait for. */
  async opening(listening: Promise<unknown>): Promise<void> {
    this.#listening.add(listening);
    await listening.finally(() => this.#listening.delete(listening));
  }

  describe(): ServerSnapshot[] {
    return [...this.#trackers].map((tracker) => tracker.describe());
  }

  /** A server listens when it is told to, so this only waits for the calls that their hooks did not await. */
  async open(): Promise<void> {
    await Promise.all(this.#listening);
  }

  async close(): Promise<void> {
    await this.open().catch(noop);
    await Promise.all([...this.#trackers].map((tracker) => tracker.acceptWaiting()));
    const drained = [...this.#trackers].map((tracker) => tracker.close());
    this.#closing.abort(abortReason('The servers are closing'));
    const cancelAdvice = unrefTimer(this.#needs.settings.slowHookAfter, () => this.#advise());
    await Promise.all(drained);
    cancelAdvice();
    for (const tracker of this.#trackers) tracker.release();
    this.#drained.resolve();
  }

  unfinished(): Cut[] {
    return [...this.#trackers].flatMap((tracker) => tracker.open());
  }

  cut(reason: Error): void {
    this.#advise();
    this.#closing.abort(reason);
    for (const tracker of this.#trackers) {
      tracker.destroy();
      tracker.release();
    }
  }

  /** Names what holds the drain, with the line that would end it. */
  #advise(): void {
    const { status, events } = this.#needs;
    if (!this.closing.aborted || status.terminated) return;
    const holders = [...this.#trackers].flatMap((tracker) => tracker.holders());
    const unnamed = holders.filter((holder) => !this.#advised.has(keyOf(holder)));
    for (const holder of unnamed) this.#advised.add(keyOf(holder));
    for (const kind of new Set(unnamed.map((holder) => holder.kind))) {
      const names = unnamed.filter((holder) => holder.kind === kind).map(({ name }) => name);
      events.warn(adviceFor(kind, listOf(names)));
    }
  }

  #announce(address: string): void {
    this.#needs.events.emit({ type: 'listening', address });
  }
}

function keyOf({ kind, name }: Holder): string {
  return `${kind} ${name}`;
}
