import type { EventEmitter } from 'node:events';
import { isThenable } from '../../common/async/promises.js';
import { sharedController } from '../../common/async/signals.js';
import { nextTurn, settlesWithin } from '../../common/async/waits.js';
import { messageOf } from '../../common/errors.js';
import type { Core } from '../state/core.js';
import type { Cut } from '../state/events.js';
import { LIMITS } from '../state/limits.js';
import type { Feed, Intake, Intakes } from './intakes.js';
import type { TrackedWork } from './tracked-work.js';
import { WorkList } from './work-list.js';

export interface CallsNeeds extends Core {
  readonly work: TrackedWork;
  readonly intakes: Intakes;
}

/** The polite way to end a peer's connection, and the way that needs no answer. */
export type Disconnect = Record<'goodbye' | 'drop', () => unknown>;

/** How long what has no end of its own, such as a stream or a client that keeps sending, goes on after the close. */
export function windDown({ settings }: Pick<CallsNeeds, 'settings'>): number {
  return settings.drainTimeout / 4;
}

/** How long a goodbye waits for a peer's calls. */
interface Limit {
  /** On the clock of `performance.now()`. */
  readonly atLatest?: number;
  /** Called just before a goodbye that leaves a call unanswered. */
  readonly onOverdue?: () => void;
}

/** What is particular to a package. */
interface Kind {
  /** What a report calls it, if it cannot be stopped although no call is running. */
  readonly name: string;
  readonly feed: Feed;
  readonly stopTaking?: () => unknown;
  /** The end of other work that may still need it. That is waited for first, for up to half of `drainTimeout`. */
  readonly after?: Promise<unknown>;
}

/** An intake whose work is calls of the app's handlers. */
export class Calls implements Intake {
  readonly name: string;
  readonly feed: Feed;
  readonly #needs: CallsNeeds;
  readonly #kind: Kind;
  readonly #running: WorkList = new WorkList();
  readonly #ofPeers: WeakMap<object, WorkList> = new WeakMap();
  readonly #closing: AbortController = sharedController();
  #closedAt: number = Infinity;
  #finished: boolean = false;
  #hasRefused: boolean = false;

  constructor(needs: CallsNeeds, kind: Kind) {
    this.#needs = needs;
    this.#kind = kind;
    this.name = kind.name;
    this.feed = kind.feed;
    needs.intakes.add(this);
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get running(): Cut[] {
    return this.#running.unfinished();
  }

  /** When the wind-down ends, on the clock of `performance.now()`. */
  get windDownEnd(): number {
    return this.#closedAt + windDown(this.#needs);
  }

  /** Whether a peer that still sends is to be refused, as the wind-down is over. The first refusal is logged. */
  refuses(name: string): boolean {
    if (this.#closedAt === Infinity || performance.now() < this.windDownEnd) return false;
    if (!this.#hasRefused) this.warn(`${name} was refused, as its sender kept sending through the drain`);
    this.#hasRefused = true;
    return true;
  }

  warn(message: string): void {
    this.#needs.events.warn(message);
  }

  /** Lists a piece of work, and returns what ends it. What comes after the intake has finished holds up the hooks. */
  begin(name: string, peer?: object): () => void {
    const item = { name };
    const list = this.#finished ? this.#needs.work.ofApp : this.#running;
    const peersList = peer && this.#listOf(peer);
    list.add(item);
    peersList?.add(item);
    return () => {
      list.delete(item);
      peersList?.delete(item);
    };
  }

  /** Lists a call's result until it has settled, if it is a promise. A rejection is left to the caller. */
  count(name: string, result: unknown, peer?: object): unknown {
    return isThenable(result) ? Promise.resolve(result).finally(this.begin(name, peer)) : result;
  }

  /** Resolves when nothing is running, for one peer or for any. */
  async idle(peer?: object): Promise<void> {
    const list = peer ? this.#listOf(peer) : this.#running;
    // A turn lets a reply be written, and a call that was queued behind it begin.
    do {
      await list.finished();
      await nextTurn();
    } while (list.size > 0);
  }

  /** Says goodbye to a peer once its calls have ended, or `atLatest`, and drops it if it does not close in time. */
  async disconnect(
    peer: EventEmitter,
    { goodbye, drop }: Disconnect,
    { atLatest = Infinity, onOverdue }: Limit = {},
  ): Promise<void> {
    const closed = new Promise((resolve) => peer.once('close', resolve));
    await settlesWithin(this.idle(peer), atLatest - performance.now());
    if (this.#listOf(peer).size > 0) onOverdue?.();
    goodbye();
    const hasClosed = await settlesWithin(closed, LIMITS.goodbye);
    if (!hasClosed) drop();
  }

  async close(): Promise<void> {
    const { after, stopTaking } = this.#kind;
    if (after) await settlesWithin(after, this.#needs.settings.drainTimeout / 2);
    this.#closedAt = performance.now();
    this.#closing.abort();
    try {
      // The package may still be making this intake.
      await Promise.resolve();
      await stopTaking?.();
    } catch (error) {
      this.warn(`${this.name} could not be stopped at the drain, and closes with its owner: ${messageOf(error)}`);
    }
    if (this.#running.size > 0) await this.idle();
    this.#finished = true;
  }

  unfinished(): Cut[] {
    const isStuck = this.closing.aborted && !this.#finished && this.#running.size === 0;
    return isStuck ? [{ kind: 'work', name: this.name }] : this.#running.unfinished();
  }

  cut(reason: Error): void {
    this.#finished = true;
    this.#running.cut(reason);
  }

  #listOf(peer: object): WorkList {
    const list = this.#ofPeers.get(peer) ?? new WorkList();
    this.#ofPeers.set(peer, list);
    return list;
  }
}
