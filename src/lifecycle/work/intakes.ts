import type { Cut } from '../state/events.js';

/** Work that a stop waits for. */
export interface OpenWork {
  /** Names what is not finished yet. */
  unfinished(): Cut[];
  /** Gives up on what is not finished yet, as the time has run out. */
  cut(reason: Error): void;
}

/**
 * How work reaches an intake. What a load balancer feeds is `pushed`, and closes after the drain delay. What fetches its
 * own work is `pulled`, and closes as readiness flips.
 */
export type Feed = 'pushed' | 'pulled';

/** Anything that brings work in: a listener, a consumer, a timer, an event source. */
export interface Intake extends OpenWork {
  readonly feed: Feed;
  /** Is called after the start hooks. A rejection fails the start. */
  open?(): Promise<unknown>;
  /** Takes no more, and resolves when what it took is finished. It is called once, opened or not, and must not reject. */
  close(): Promise<unknown>;
}

/** The app's intakes, as one. */
export class Intakes implements OpenWork {
  readonly #all: Intake[] = [];
  readonly #closedFeeds: Set<Feed> = new Set();
  readonly #closing: Promise<unknown>[] = [];

  /** One that comes after its feed has closed is closed at once. */
  add(intake: Intake): void {
    this.#all.push(intake);
    if (this.#closedFeeds.has(intake.feed)) this.#closing.push(intake.close());
  }

  async open(feed: Feed): Promise<void> {
    await Promise.all(this.#of(feed).map(async (intake) => intake.open?.()));
  }

  close(feed: Feed): void {
    this.#closedFeeds.add(feed);
    for (const intake of this.#of(feed)) this.#closing.push(intake.close());
  }

  /** Resolves when every intake that was closed has finished what it took. */
  async finished(): Promise<void> {
    for (const closing of this.#closing) await closing;
  }

  unfinished(): Cut[] {
    return this.#all.flatMap((intake) => intake.unfinished());
  }

  cut(reason: Error): void {
    for (const intake of this.#all) intake.cut(reason);
  }

  #of(feed: Feed): Intake[] {
    return this.#all.filter((intake) => intake.feed === feed);
  }
}
