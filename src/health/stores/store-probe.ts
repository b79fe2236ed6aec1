import { backoff } from '../../common/async/backoff.js';
import { attempt } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import type { Failure } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import type { Look, Ping, Sight } from './look.js';

type State = Sight | 'unused' | 'answered' | 'failed' | 'silent' | 'unheard';

/** The error message for each state in which a store is down. `undefined` means that the store is up. */
const DOWN_BECAUSE: Readonly<Record<State, string | undefined>> = {
  answering: undefined,
  blocked: undefined,
  /**
   * A client that was not connected when it was found connects on first use. If it counted as down, its consumers would
   * be paused and it would never connect.
   */
  unused: undefined,
  answered: undefined,
  disconnected: 'The client is not connected',
  closed: 'The client has been closed',
  failed: 'Its ping failed',
  silent: 'Its ping has had no answer',
  unheard: 'It has not answered yet',
};

/**
 * The longest backoff between unanswered pings, in milliseconds. It applies only to pings that bypass the app's pool.
 */
const LONGEST_GAP_APART: number = 30_000;

interface SentPing {
  readonly sentAt: number;
  readonly settled: Promise<void>;
}

/**
 * Decides whether one store is up. The code for each kind of client only reports the client's state and how to ping it.
 */
export class StoreProbe {
  readonly #look: () => Look;
  readonly #draining: AbortSignal;
  readonly #connectsOnFirstUse: boolean;
  /** The pings that have not settled, oldest first. */
  readonly #pending: Set<SentPing> = new Set();
  /** The most recent result, and when the ping that produced it was sent. */
  #last: { readonly state: State; readonly failure?: Failure; readonly sentAt: number } = {
    state: 'unheard',
    sentAt: -Infinity,
  };

  constructor(look: () => Look, draining: AbortSignal) {
    this.#look = look;
    this.#draining = draining;
    this.#connectsOnFirstUse = partsOf(look()).includes('closed');
  }

  /** Throws if the store is down. */
  async check(): Promise<void> {
    const state = await this.#state();
    const reason = DOWN_BECAUSE[state];
    if (state === 'failed' && this.#last.failure) throw this.#last.failure.error;
    if (reason) throw new Error(reason);
  }

  async #state(): Promise<State> {
    const parts = partsOf(this.#look());
    if (parts.includes('closed')) return this.#connectsOnFirstUse ? 'unused' : 'closed';
    const pings = parts.filter((part) => typeof part !== 'string');
    if (pings.length > 0 && !parts.includes('disconnected')) return this.#ask(pings);
    const state = parts.includes('disconnected') ? 'disconnected' : ((parts[0] as Sight | undefined) ?? 'unheard');
    this.#last = { state, sentAt: performance.now() };
    return state;
  }

  /**
   * Sends a ping if one is due, and waits briefly for it. If it is still pending, the previous result stands until the
   * ping is overdue.
   */
  async #ask(pings: readonly Ping[]): Promise<State> {
    const isFirstSight =
      ['unheard', 'disconnected'].includes(this.#last.state) && pings.every(({ isConnected }) => isConnected);
    if (isFirstSight) this.#last = { state: 'answering', sentAt: performance.now() };
    const areApart = pings.every(({ isApart }) => isApart);
    const patience = areApart ? LIMITS.pingApart : LIMITS.queuedPing;
    // An unanswered ping may occupy one of the app's connections, so each such ping doubles the wait before the next.
    const gap = backoff(patience, this.#pending.size - 1, areApart ? LONGEST_GAP_APART : Infinity);
    let newest = this.#current.at(-1);
    if (!newest || ageOf(newest) >= gap) newest = this.#send(pings);
    await settlesWithin(newest.settled, LIMITS.storePing);
    const [oldest] = this.#current;
    if (!oldest || ageOf(oldest) < patience) return this.#last.state;
    this.#last = { ...this.#last, state: 'silent' };
    return 'silent';
  }

  /** The pending pings that were sent after the last result. */
  get #current(): SentPing[] {
    return [...this.#pending].filter(({ sentAt }) => sentAt >= this.#last.sentAt);
  }

  #send(pings: readonly Ping[]): SentPing {
    const sentAt = performance.now();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const cancelAbort = [unrefTimer(LIMITS.queuedPing, abort), onAbort(this.#draining, abort)];
    const conclude = (state: State, failure?: Failure): void => {
      for (const cancel of cancelAbort) cancel();
      this.#pending.delete(sent);
      const wasGivenUp = state === 'failed' && controller.signal.aborted;
      if (sentAt >= this.#last.sentAt) this.#last = { state: wasGivenUp ? 'silent' : state, failure, sentAt };
    };
    const answers = pings.map(({ send }) => attempt(() => send(controller.signal)));
    const settled = Promise.all(answers).then(
      (results) => conclude(results.includes(false) ? 'failed' : 'answered'),
      (error: unknown) => {
        conclude('failed', { error });
        // Abort the pings to the other database replicas, which may still be in flight.
        abort();
      },
    );
    const sent: SentPing = { sentAt, settled };
    this.#pending.add(sent);
    return sent;
  }
}

function partsOf(look: Look): (Sight | Ping)[] {
  return Array.isArray(look) ? (look as Look[]).flatMap(partsOf) : [look as Sight | Ping];
}

function ageOf({ sentAt }: SentPing): number {
  return performance.now() - sentAt;
}
