import { once } from 'node:events';
import type { ListenOptions, Server } from 'node:net';
import { deferred, noop, sharedController, type Deferred } from '../common/async.js';
import { abortReason } from '../common/errors.js';
import type { Parts } from '../lifecycle/parts.js';
import type { CheckedTask } from '../lifecycle/phases/shutdown-task.js';
import type { Cut } from '../lifecycle/state/events.js';
import type { Feed, Intake } from '../lifecycle/work/intakes.js';
import { addressOf } from './address.js';
import { Tracker, type ServerSnapshot } from './tracker.js';

type Needs = Pick<Parts, 'settings' | 'status' | 'events' | 'intakes' | 'shutdownTasks'>;

/** The app's servers, as one intake. */
export class Listeners implements Intake {
  readonly feed: Feed = 'pushed';
  readonly #needs: Needs;
  /** Every server that was managed. One that has closed is held only here, in case it listens again. */
  readonly #known: WeakMap<Server, Tracker> = new WeakMap();
  readonly #trackers: Set<Tracker> = new Set();
  readonly #listening: Set<Promise<unknown>> = new Set();
  readonly #closing: AbortController = sharedController();
  readonly #drained: Deferred<void> = deferred();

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
    const tracker = new Tracker(server, this.#needs.settings.drainTimeout, () => this.#trackers.delete(tracker));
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

  /** Adds a server that drains itself, such as gRPC's. */
  addIntake(intake: Intake, address: string): void {
    this.#announce(address);
    this.#needs.intakes.add(intake);
  }

  /** Has a framework closed once the servers have drained, before any provider's shutdown hook. */
  closeAfterDrain(name: string, close: () => unknown): void {
    const task: CheckedTask = { kind: 'shutdown', name, settings: { order: -Infinity }, run: () => close() };
    this.#needs.shutdownTasks.addTask(task);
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
    await Promise.all(drained);
    for (const tracker of this.#trackers) tracker.release();
    this.#drained.resolve();
  }

  unfinished(): Cut[] {
    return [...this.#trackers].flatMap((tracker) => tracker.open());
  }

  cut(reason: Error): void {
    this.#closing.abort(reason);
    for (const tracker of this.#trackers) {
      tracker.destroy();
      tracker.release();
    }
  }

  #announce(address: string): void {
    this.#needs.events.emit({ type: 'listening', address });
  }
}
