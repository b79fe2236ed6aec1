import { LinkedList, type Link } from '../../common/async/linked-list.js';
import { attempt, deferred, noop, type Deferred } from '../../common/async/promises.js';
import { sharedController } from '../../common/async/signals.js';
import { unrefTimer } from '../../common/async/timers.js';
import type { Failure } from '../../common/errors.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Component } from '../graph/component.js';
import type { Cut } from '../state/events.js';

/** The worker, or the hook on the way down, that some code runs for. */
export interface Origin {
  /** Its provider, if it has one. */
  readonly component: Component | undefined;
  readonly worker?: {
    /** Its intake's running work. */
    readonly list: WorkList;
    /** Is told of work that has joined that list. */
    readonly began: () => void;
    /** Ends what it has tracked as an item of its intake. A schedule has none, as its items are its ticks. */
    readonly endItem: ((work: Work, failure?: Failure) => void) | undefined;
    /** Whether a run of it is under way, whose time is not up. */
    readonly isAtWork: () => boolean;
    /** Says that the run awaits the stop, which must not wait for it in turn. */
    readonly excuse: () => void;
  };
}

/** Work that a stop waits for. */
export interface OpenWork {
  /** Names what is not finished yet. */
  unfinished(): Cut[];
  /** Gives up on what is not finished yet, as the time has run out. */
  cut(reason: Error): void;
}

/** One piece of running work: a message, a job, a tick, a scope, or what was given to `track`. */
export class Work {
  readonly name: string;
  /** On the clock of `performance.now()`. */
  readonly since: number = performance.now();
  origin: Origin | undefined;
  /** The work that was running as it began this. */
  parent: Work | undefined;
  isOver: boolean = false;
  /** Whether it has turned out to be a stream, which may have no end. */
  isStream: boolean = false;
  /** Whether it is to be written off, which is no failure. */
  hasClientLeft: boolean = false;
  /** Is told as it is cut, or as it turns out to await the stop. */
  onCut: ((reason: Error) => void) | undefined;
  onExcused: (() => void) | undefined;
  #places: { readonly list: WorkList; readonly link: Link<Work> }[] = [];
  #controller: AbortController | undefined;
  #cancelWriteOff: Undo = noop;

  constructor(name: string) {
    this.name = name;
  }

  /** Aborts if it is cut. It is made on first use, as it costs more than all the rest. */
  get signal(): AbortSignal {
    this.#controller ??= sharedController();
    return this.#controller.signal;
  }

  isIn(list: WorkList): boolean {
    return this.#places.some((place) => place.list === list);
  }

  join(list: WorkList): this {
    if (!this.isOver && !this.isIn(list)) this.#places.push({ list, link: list.add(this) });
    return this;
  }

  move(from: WorkList, to: WorkList): void {
    this.join(to);
    const place = this.#places.find(({ list }) => list === from);
    this.#places = this.#places.filter((other) => other !== place);
    if (place) from.remove(place.link);
  }

  end(): void {
    this.isOver = true;
    this.parent = undefined;
    this.#cancelWriteOff();
    for (let place = this.#places.pop(); place; place = this.#places.pop()) place.list.remove(place.link);
  }

  /** Ends it once `task` has settled, and gives that task's promise. A rejection counts as handled. */
  during<T>(task: () => T | PromiseLike<T>, end: (failure?: Failure) => void = () => this.end()): Promise<T> {
    const result = attempt(task);
    result.then(
      () => end(),
      (error: unknown) => end({ error }),
    );
    return result;
  }

  cut(reason: Error): void {
    // What releases its resources is to be listed before the lists are seen to be empty.
    this.onCut?.(reason);
    this.end();
    this.abort(reason);
  }

  /** Asks it to end, and goes on counting it. */
  abort(reason: Error): void {
    this.#controller ??= sharedController();
    this.#controller.abort(reason);
  }

  /** Says that nobody waits for its result, and calls `writeOff` if it is still running after `limit` ms. */
  clientLeft(limit: number, writeOff: () => void): void {
    if (this.isOver || this.hasClientLeft) return;
    this.hasClientLeft = true;
    this.#cancelWriteOff = unrefTimer(limit, writeOff);
  }
}

/** Pieces of work that are waited for, or shown, together. */
export class WorkList implements OpenWork, Iterable<Work> {
  /** Whether it has had to be cut. What keeps adding to it then is not waited for at every step of the stop. */
  overran: boolean = false;
  readonly #pieces: LinkedList<Work> = new LinkedList();
  readonly #left: () => void;
  #emptied: Deferred<void> | undefined;

  /** `left` is told each time a piece has left it. */
  constructor(left: () => void = noop) {
    this.#left = left;
  }

  get size(): number {
    return this.#pieces.size;
  }

  /** These two are for {@link Work}, which knows the lists that it is in. */
  add(work: Work): Link<Work> {
    return this.#pieces.add(work);
  }

  remove(link: Link<Work>): void {
    this.#pieces.remove(link);
    this.#left();
    if (this.#pieces.size > 0) return;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  /** Those that are in it now, oldest first. */
  [Symbol.iterator](): Iterator<Work> {
    return this.#pieces.toArray().values();
  }

  async finished(): Promise<void> {
    // Work that ends may hand over to new work.
    while (this.#pieces.size > 0) {
      this.#emptied ??= deferred();
      await this.#emptied.promise;
    }
  }

  unfinished(): Cut[] {
    return [...this].filter(({ hasClientLeft }) => !hasClientLeft).map(({ name }) => ({ kind: 'work', name }));
  }

  cut(reason: Error): void {
    for (const work of this) {
      this.overran ||= !work.hasClientLeft;
      work.cut(reason);
    }
  }
}
