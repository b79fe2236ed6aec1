import type { EventEmitter } from 'node:events';
import { isThenable } from '../../../common/async/promises.js';
import { sharedController } from '../../../common/async/signals.js';
import { nextTurn, settlesWithin } from '../../../common/async/waits.js';
import { messageOf } from '../../../common/errors.js';
import type { Parts } from '../../../lifecycle/parts.js';
import type { Core } from '../../../lifecycle/state/core.js';
import type { RunningIntake } from '../../../lifecycle/work/intake.js';
import type { Streams } from '../../../lifecycle/work/streams.js';
import { WorkList } from '../../../lifecycle/work/work.js';
import { disconnect, type Disconnect } from '../../../servers/websockets/disconnect.js';

export type CallsNeeds = Core & Pick<Parts, 'intakes' | 'streams' | 'losses'>;

export type Feed = 'pushed' | 'pulled';

/** How long what has no end of its own, such as a stream or a client that keeps sending, goes on after the close. */
export function windDown({ settings }: Pick<CallsNeeds, 'settings'>): number {
  return settings.drainTimeout / 2;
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
export class Calls {
  readonly name: string;
  readonly #intake: RunningIntake;
  readonly #needs: CallsNeeds;
  readonly #kind: Kind;
  readonly #ofPeers: WeakMap<object, WorkList> = new WeakMap();
  readonly #closing: AbortController = sharedController();
  #closedAt: number = Infinity;
  #hasRefused: boolean = false;

  constructor(needs: CallsNeeds, kind: Kind) {
    this.#needs = needs;
    this.#kind = kind;
    this.name = kind.name;
    const closeOn = kind.feed === 'pushed' ? 'listeners' : 'drain';
    this.#intake = needs.intakes.add({ name: kind.name, closeOn, close: () => this.#close() });
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get streams(): Streams {
    return this.#needs.streams;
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
    const work = this.#intake.begin(name);
    if (peer) work.join(this.#listOf(peer));
    return () => work.end();
  }

  run(name: string, call: () => unknown): Promise<unknown> {
    return this.#intake.run(name, call);
  }

  /** Lists a call's result until it has settled, if it is a promise. A rejection is left to the caller. */
  count(name: string, result: unknown, peer?: object): unknown {
    return isThenable(result) ? Promise.resolve(result).finally(this.begin(name, peer)) : result;
  }

  /** Resolves when nothing is running, for one peer or for any. */
  async idle(peer?: object): Promise<void> {
    const list = peer ? this.#listOf(peer) : this.#intake.list;
    // A turn lets a reply be written, and a call that was queued behind it begin.
    do {
      await list.finished();
      await nextTurn();
    } while (list.size > 0);
  }

  /** Says goodbye to a peer once its calls have ended, or `atLatest`, and drops it if it does not close in time. */
  async disconnect(peer: EventEmitter, how: Disconnect, { atLatest = Infinity, onOverdue }: Limit = {}): Promise<void> {
    const closed = new Promise((resolve) => peer.once('close', resolve));
    await settlesWithin(this.idle(peer), atLatest - performance.now());
    if (this.#listOf(peer).size > 0) onOverdue?.();
    await disconnect(this.#needs, closed, how);
  }

  async #close(): Promise<void> {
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
  }

  #listOf(peer: object): WorkList {
    const list = this.#ofPeers.get(peer) ?? new WorkList();
    this.#ofPeers.set(peer, list);
    return list;
  }
}
