import { noop } from '../../common/async/promises.js';
import type { Failure } from '../../common/errors.js';
import type { Losses } from './losses.js';
import type { Origins } from './origins.js';
import { WorkGroup, WorkQuery } from './queries.js';
import { Stragglers } from './stragglers.js';
import { Work, type Origin, type Owner } from './work.js';

/** A promise, or a function whose signal aborts if the work is cut. */
export type Trackable<T> = PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>);

/** All the running work of an app. It gives each new piece its parent and its owner, and every wait is a query on it. */
export class WorkTree {
  /** The work that a shutdown hook, or the end of the stop, may have to wait for. */
  readonly tracked: WorkQuery;
  readonly stragglers: Stragglers;
  readonly #running: WorkGroup = new WorkGroup();
  readonly #all: WorkQuery;
  /** The owners that have had work cut. Something may keep adding to such an owner, so later hooks do not wait for it again. */
  readonly #timedOut: Set<Owner | undefined> = new Set();
  readonly #origins: Origins;
  #intakesHaveClosed: boolean = false;

  constructor(origins: Origins, losses: Losses) {
    this.#origins = origins;
    this.#all = new WorkQuery(this.#running.pieces, ({ owner, isExpendable }) => {
      if (!isExpendable) this.#timedOut.add(owner);
    });
    this.tracked = this.#all.where(({ owner }) => owner !== 'delay' && owner !== 'drain' && owner !== 'late');
    this.stragglers = new Stragglers(this.ownedBy('late'), losses);
  }

  get isEmpty(): boolean {
    return this.#running.size === 0;
  }

  ownedBy(...owners: Owner[]): WorkQuery {
    return this.#all.where(({ owner }) => owners.includes(owner as Owner));
  }

  /** As {@link ownedBy}, without the owners that have already run out of time. */
  worthWaitingFor(...owners: Owner[]): WorkQuery {
    return this.ownedBy(...owners.filter((owner) => !this.#timedOut.has(owner)));
  }

  /** Adds a piece that has no parent, whatever code calls this. */
  add(name: string, owner: Owner): Work {
    const work = new Work(name);
    work.owner = owner;
    return work.join(this.#running);
  }

  /** Adds a piece that the calling code begins. */
  begin(name: string): Work {
    const work = this.#addChild(name);
    work.origin?.options.adopt?.(work);
    return work;
  }

  /** Adds a piece that an intake has brought in. Once the intakes have closed it is a straggler, unless it `isExpected`. */
  take(name: string, isExpected: boolean): Work {
    const work = this.#addChild(name);
    if (this.#intakesHaveClosed && !work.parent && !isExpected) this.stragglers.add(work);
    return work;
  }

  /** Runs `task` as a piece that the calling code begins. A rejection is passed to `onError`, and counts as handled. */
  track<T>(name: string, task: Trackable<T>, onError: (error: unknown) => void = noop): Promise<T> {
    const work = this.begin(name);
    const endChild = work.parent === work.origin ? work.origin?.options.endChild : undefined;
    const end = (failure?: Failure): void => {
      if (endChild) endChild(work, failure);
      else work.end();
      if (failure) onError(failure.error);
    };
    if (typeof task !== 'function') return work.during(() => task, end);
    // The result gets its handler only on failure, because a second listener would hide from `StopCallers` who awaits it.
    const result: Promise<T> = this.#origins.runAsWork(
      work,
      () => task(work.signal),
      (failure) => {
        if (failure) queueMicrotask(() => void result.catch(noop));
        end(failure);
      },
    );
    return result;
  }

  /** Runs `task` as the app's work and not as the caller's, as when the caller only emits an event. */
  trackForApp<T>(name: string, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const work = this.add(name, 'app');
    return this.#origins.run(undefined, () => work.during(() => task(work.signal)));
  }

  /** From now on, new work under a root is owned by the root's provider. Otherwise a busy loop would never let the drain end. */
  intakesClosed(): void {
    this.#intakesHaveClosed = true;
  }

  /** The drain is out of time. Work with a later deadline of its own is not cut, and passes to its provider if it has one. */
  keepWorkWithTimeLeft(): void {
    for (const work of this.ownedBy('app').pieces()) {
      if (work.hasTimeLeft) work.owner = work.origin ? this.#ownerUnder(work.origin) : 'end';
    }
  }

  #addChild(name: string): Work {
    const origin = this.#origins.current;
    const parent = this.#origins.work ?? origin;
    const work = this.add(name, this.#ownerOfChild(parent, origin));
    work.parent = parent;
    work.origin = origin;
    return work;
  }

  #ownerOfChild(parent: Work | undefined, origin: Origin | undefined): Owner {
    if (parent?.owner === 'late' || parent?.owner === 'end') return parent.owner;
    return origin && this.#intakesHaveClosed ? this.#ownerUnder(origin) : 'app';
  }

  #ownerUnder({ options: { component } }: Origin): Owner {
    if (!component) return 'stop';
    // A provider that has stopped no longer waits for its work, so the remaining hooks wait for that work instead.
    return component.stopTurnIsOver && !this.#timedOut.has(component) ? 'stop' : component;
  }
}
