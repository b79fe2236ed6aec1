import type { Link } from '../../common/async/linked-list.js';
import { attempt, deferred, noop, type Deferred } from '../../common/async/promises.js';
import { sharedController } from '../../common/async/signals.js';
import type { Pending } from '../../common/async/steps.js';
import { unrefTimer } from '../../common/async/timers.js';
import type { Failure } from '../../common/errors.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Component } from '../graph/component.js';

/**
 * Who waits for a piece of work.
 *
 * - `'delay'`: the listeners stay open for it, beyond the drain delay.
 * - `'drain'`: only the drain waits for it.
 * - `'app'`: the drain waits for it, and so does every shutdown hook. Most work has this owner.
 * - `'stop'`: every shutdown hook waits for it, but the drain does not.
 * - `'end'`: it has outlasted the drain under its own deadline. Only the end of the stop waits for it.
 * - `'late'`: it arrived after its intake had closed. See `Stragglers`.
 * - A provider: only that provider's stop waits for it.
 */
export type Owner = 'delay' | 'drain' | 'app' | 'stop' | 'end' | 'late' | Component;

/** A collection that a piece of work leaves as it ends. */
export interface Members {
  add(work: Work): Link<Work>;
  remove(link: Link<Work>): void;
}

/** One piece of running work, such as a message, a job or a function given to `track`. */
export class Work {
  readonly name: string;
  /** When it began, on the clock of `performance.now()`. */
  readonly since: number = performance.now();
  /** The work whose code began this piece. */
  parent: Work | undefined;
  /** The root that this piece descends from, if any. */
  origin: Origin | undefined;
  owner: Owner | undefined;
  /** The intake that runs this piece. For a root, the intake that it is the source of. */
  intake: object | undefined;
  /** Returns the piece's own deadline. Work without a deadline is cut when the wait for it runs out of time. */
  deadline: (() => number | undefined) | undefined;
  isOver: boolean = false;
  /** How many calls of the piece's function have not returned. */
  openCalls: number = 0;
  /** How many intakes this piece is waiting on in `idleUnder`. */
  holdsAwaited: number = 0;
  /** Whether the piece may run indefinitely, as a subscription does. */
  isOpenEnded: boolean = false;
  /** Whether nobody needs its result any more, so that cutting it is no failure. */
  isExpendable: boolean = false;
  onCut: ((reason: Error) => void) | undefined;
  /** Is called when the stop goes on without this piece, because the piece awaits the stop. */
  onSkipped: (() => void) | undefined;
  readonly #places: { readonly group: Members; readonly link: Link<Work> }[] = [];
  #controller: AbortController | undefined;
  #ended: Deferred<void> | undefined;
  #cancelWriteOff: Undo = noop;

  constructor(name: string) {
    this.name = name;
  }

  /** Aborts if the piece is cut. It is made on first use, because it costs more than the rest of the piece. */
  get signal(): AbortSignal {
    this.#controller ??= sharedController();
    return this.#controller.signal;
  }

  /** A promise that resolves when the piece ends. If the piece is already over, this may be `undefined`. */
  get ended(): Pending {
    if (!this.isOver) this.#ended ??= deferred();
    return this.#ended?.promise;
  }

  /** Whether it has a deadline of its own that has not passed. */
  get hasTimeLeft(): boolean {
    return (this.deadline?.() ?? 0) > performance.now();
  }

  isIn(group: Members): boolean {
    return this.#places.some((place) => place.group === group);
  }

  join(group: Members): this {
    if (!this.isOver && !this.isIn(group)) this.#places.push({ group, link: group.add(this) });
    return this;
  }

  leave(group: Members): void {
    const index = this.#places.findIndex((place) => place.group === group);
    for (const { link } of index < 0 ? [] : this.#places.splice(index, 1)) group.remove(link);
  }

  end(): void {
    this.isOver = true;
    // Otherwise a chain of jobs that each begin the next would keep all of them in memory.
    this.parent = this.origin;
    this.#cancelWriteOff();
    for (let place = this.#places.pop(); place; place = this.#places.pop()) place.group.remove(place.link);
    this.#ended?.resolve();
  }

  /** Ends the piece once `task` has settled, and returns the task's promise. A rejection counts as handled. */
  during<T>(task: () => T | PromiseLike<T>, end: (failure?: Failure) => void = () => this.end()): Promise<T> {
    const result = attempt(task);
    result.then(
      () => end(),
      (error: unknown) => end({ error }),
    );
    return result;
  }

  /** Aborts the piece, and stops waiting for it. */
  cut(reason: Error): void {
    // `onCut` may begin clean-up work, which must be in the tree before a wait sees this piece end.
    this.onCut?.(reason);
    this.end();
    this.abort(reason);
  }

  /** Aborts the piece, and goes on waiting for it. */
  abort(reason: Error): void {
    this.#controller ??= sharedController();
    this.#controller.abort(reason);
  }

  /** Marks the piece as expendable, and calls `writeOff` if it is still running after `limit` ms. */
  expendAfter(limit: number, writeOff: () => void): void {
    if (this.isOver || this.isExpendable) return;
    this.isExpendable = true;
    this.#cancelWriteOff = unrefTimer(limit, writeOff);
  }
}

export interface OriginOptions {
  /** The provider that the code belongs to. */
  readonly component: Component | undefined;
  /** Is called with each piece that the code tracks, or runs through an intake. */
  readonly adopt?: (work: Work) => void;
  /** Ends a piece that the code has tracked directly, in place of `work.end()`. */
  readonly endChild?: (work: Work, failure?: Failure) => void;
}

/**
 * A root of the tree: code that runs under a time limit of its own, such as a shutdown hook. No wait covers the root
 * itself. Once the intakes have closed, the work that it begins is owned by its provider.
 */
export class Origin extends Work {
  readonly options: OriginOptions;

  constructor(name: string, options: OriginOptions) {
    super(name);
    this.options = options;
  }
}
