import { noop } from '../../common/async/promises.js';
import type { Failure } from '../../common/errors.js';
import type { Component } from '../graph/component.js';
import { reachable } from '../graph/schedule.js';
import type { Core } from '../state/core.js';
import type { Cut } from '../state/events.js';
import type { Losses } from './losses.js';
import type { Origins } from './origins.js';
import { Stragglers } from './stragglers.js';
import { Work, WorkList, type OpenWork, type Origin } from './work.js';

/** A promise, or a function whose signal aborts if it is cut. */
export type Trackable<T> = PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>);

export interface Departure {
  readonly wasAnswered?: boolean;
  /** Is told just before a stop gives up on the work. */
  readonly onLoss?: () => void;
}

interface Needs extends Core {
  readonly origins: Origins;
  readonly losses: Losses;
}

/**
 * All running work, sorted by who has to wait for it. A stop waits for what can still finish, for as long as there is
 * time, and for nothing else.
 */
export class TrackedWork implements OpenWork {
  /** What the drain waits for, and after it every shutdown hook. */
  readonly ofApp: WorkList = new WorkList();
  /** What is begun after the intakes have closed, on behalf of no provider that is still up. Every hook waits for it. */
  readonly ofNoProvider: WorkList = new WorkList();
  /** What the listeners stay open for, beyond the drain delay. */
  readonly keepsServing: WorkList = new WorkList();
  /** From then on, a worker's or a hook's work holds up only its provider, or a busy worker would never let the drain end. */
  readonly #ofProviders: Map<Component, WorkList> = new Map();
  readonly stragglers: Stragglers;
  readonly #needs: Needs;
  #intakesHaveClosed: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.stragglers = new Stragglers(needs.losses);
  }

  track<T>(name: string, task: Trackable<T>): Promise<T> {
    const work = this.begin(name);
    const endItem = work.parent ? undefined : work.origin?.worker?.endItem;
    const end = endItem && ((failure?: Failure): void => endItem(work, failure));
    if (typeof task !== 'function') return work.during(() => task, end);
    return work.during(() => this.#needs.origins.follow(work, () => task(work.signal)), end);
  }

  /** Lists work that the calling code begins. */
  begin(name: string): Work {
    const work = this.#create(name);
    const worker = work.origin?.worker;
    if (worker) work.join(worker.list);
    worker?.began();
    return work.join(this.#listFor(work));
  }

  /** Lists work that an intake has brought in. */
  take(name: string): Work {
    const work = this.#create(name);
    const isStraggler = this.#intakesHaveClosed && !work.parent && !work.origin;
    if (isStraggler) return this.stragglers.add(work);
    return work.join(this.#listFor(work));
  }

  /** Tracks work that is not the caller's own, such as handling an event that it emits. */
  trackForApp<T>(name: string, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const work = new Work(name).join(this.ofApp);
    return this.#needs.origins.run(undefined, () => work.during(() => task(work.signal)));
  }

  /**
   * Gives work `drainTimeout` from now, and then writes it off, which is no failure. Work that `wasAnswered` is meant to go
   * on, so a stop that has begun by then gives it the whole drain.
   */
  clientLeft(work: Work, { wasAnswered = false, onLoss = noop }: Departure = {}): void {
    const { settings, status, losses } = this.#needs;
    const noteLoss = (): void => {
      onLoss();
      losses.add('clientLeft', work.name);
    };
    work.onCut = noteLoss;
    work.clientLeft(settings.writeOffAfter, () => {
      if (status.goingDown && wasAnswered) return;
      if (status.goingDown) noteLoss();
      work.end();
    });
  }

  /** Gives the way to say that the calling code awaits the stop, if it is work or a worker that the stop would wait for. */
  excuseOfCaller(): (() => void) | undefined {
    const { work, current } = this.#needs.origins;
    const callers = [...reachable(work ? [work] : [], ({ parent }) => (parent ? [parent] : []))];
    const worker = current?.worker;
    if (!work && !worker) return undefined;
    return () => {
      for (const caller of callers) {
        caller.onExcused?.();
        caller.end();
      }
      worker?.excuse();
    };
  }

  ofProvider(component: Component): WorkList | undefined {
    return this.#ofProviders.get(component);
  }

  intakesClosed(): void {
    this.#intakesHaveClosed = true;
  }

  /** The drain's time is up, but that of a worker is its own. Its work is waited for at its turn. */
  leaveToWorkers(): void {
    for (const work of this.ofApp) {
      const { origin } = work;
      if (origin?.worker && work.isIn(origin.worker.list) && origin.worker.isAtWork())
        work.move(this.ofApp, this.#listOf(origin));
    }
  }

  get lists(): WorkList[] {
    return [this.ofApp, this.ofNoProvider, ...this.#ofProviders.values()];
  }

  unfinished(): Cut[] {
    return this.lists.flatMap((list) => list.unfinished());
  }

  cut(reason: Error): void {
    for (const list of this.lists) list.cut(reason);
  }

  #create(name: string): Work {
    const { origins } = this.#needs;
    const work = new Work(name);
    work.origin = origins.current;
    work.parent = origins.work;
    return work;
  }

  #listFor({ origin, parent }: Work): WorkList {
    if (parent?.isIn(this.stragglers.list)) return this.stragglers.list;
    return origin && this.#intakesHaveClosed ? this.#listOf(origin) : this.ofApp;
  }

  #listOf({ component }: Origin): WorkList {
    if (!component) return this.ofNoProvider;
    const own = this.#ofProviders.get(component) ?? new WorkList();
    this.#ofProviders.set(component, own);
    return component.stopTurnIsOver && !own.overran ? this.ofNoProvider : own;
  }
}
