import { sharedController } from '../../common/async/signals.js';
import type { Component } from '../graph/component.js';
import type { Cut } from '../state/events.js';
import type { OpenWork } from './intakes.js';
import type { Origins } from './origins.js';
import { WorkList, type WorkItem } from './work-list.js';

/** A promise, or a function whose signal aborts if it is cut. */
export type Trackable<T> = PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>);

/**
 * The work given to `lifecycle.track`, sorted by who has to wait for it. While intakes are open that is the drain. Once
 * they have finished, what a worker or a hook tracks holds up only its own provider, or a worker that tracks one job after
 * another would never let the drain end.
 */
export class TrackedWork implements OpenWork {
  /** What the drain waits for, and after it every shutdown hook. */
  readonly ofApp: WorkList = new WorkList();
  /** What is tracked after the intakes have finished, on behalf of no provider that is still up. Every hook waits for it. */
  readonly ofNoProvider: WorkList = new WorkList();
  readonly #ofProviders: Map<Component, WorkList> = new Map();
  readonly #origins: Origins;
  #intakesHaveFinished: boolean = false;

  constructor(origins: Origins) {
    this.#origins = origins;
  }

  track<T>(name: string, work: Trackable<T>): Promise<T> {
    const list = this.#listOfCaller();
    if (typeof work !== 'function') return list.during({ name }, () => work);
    const controller = sharedController();
    return list.during({ name, controller }, () => work(controller.signal));
  }

  /** Tracks work that is no promise, and returns what ends it. */
  begin(item: WorkItem): () => void {
    const list = this.#listOfCaller();
    list.add(item);
    return () => list.delete(item);
  }

  /** Tracks work that is not the caller's own, such as handling an event that it emits. */
  trackForApp<T>(item: WorkItem, work: () => Promise<T>): Promise<T> {
    return this.#origins.run(undefined, () => this.ofApp.during(item, work));
  }

  ofProvider(component: Component): WorkList | undefined {
    return this.#ofProviders.get(component);
  }

  intakesFinished(): void {
    this.#intakesHaveFinished = true;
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

  #listOfCaller(): WorkList {
    const origin = this.#intakesHaveFinished ? this.#origins.current : undefined;
    if (!origin) return this.ofApp;
    const { component } = origin;
    if (!component) return this.ofNoProvider;
    const own = this.#ofProviders.get(component) ?? new WorkList();
    this.#ofProviders.set(component, own);
    return component.stopTurnIsOver && !own.overran ? this.ofNoProvider : own;
  }
}
