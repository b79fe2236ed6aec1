import { noop } from '../../common/async/promises.js';
import { after, unrefTimer } from '../../common/async/timers.js';
import { LIMITS, STREAMS_SHARE } from '../../common/limits.js';
import type { Undo } from '../../common/patch/patch.js';
import { LOSSES } from './losses.js';
import type { ServerCore } from './settings.js';

/** A reply that is sent in parts: a long answer, or a subscription that never ends by itself. */
export interface Stream {
  readonly name: string;
  /** When the stream was opened, as a `performance.now()` time. Default: now. */
  readonly since?: number;
  /**
   * Whether this may turn out to be a single reply. If so, the drain ends it only once it has sent data, or if it is
   * old enough to be a subscription.
   */
  readonly mayBeAnswer?: boolean;
  /** Whether the stream is ended as soon as the listeners close. */
  readonly endsAtOnce?: boolean;
  /** Ends the stream in a way that makes its client reconnect. */
  readonly end: () => void;
}

export interface TrackedStream {
  /** Reports that the stream has sent data, or has tried to after the drain ended it. */
  readonly sent: () => void;
  /** Reports that the stream has ended by itself. */
  readonly done: () => void;
}

interface OpenStream {
  readonly since: number;
  /** Sets the timer for the stream's end. */
  readonly plan: () => void;
  /** When the stream was last seen to be waiting for an outgoing request, such as a call to an LLM. */
  awaitedAt: number;
}

/** Decides when the drain ends each stream, whatever its transport. */
export class Streams {
  /** Whether event streams are ended as soon as the listeners close. */
  endsEventStreamsAtOnce: boolean = false;
  readonly #core: ServerCore;
  /** Returns when each of the process's current outgoing HTTP requests began. */
  readonly #requestTimes: () => number[];
  readonly #open: Set<OpenStream> = new Set();
  readonly #endedInSilence: string[] = [];
  #cancelPoll: Undo = noop;
  #drain: { readonly began: number; readonly length: number } | undefined;

  constructor(core: ServerCore, requestTimes: () => number[]) {
    this.#core = core;
    this.#requestTimes = requestTimes;
  }

  /** Called when the listeners close. Starts the timers that end the open streams. */
  close(): void {
    this.#drain = { began: performance.now(), length: this.#core.status.drainLimit };
    this.#noteAwaitedRequests(this.#drain.began);
    for (const { plan } of this.#open) plan();
  }

  /** How long a stream may go on after the listeners have closed. */
  get limit(): number {
    const { streams, writeOffAfter } = this.#core.settings;
    return streams.limit ?? (this.#drain?.length ?? writeOffAfter) * STREAMS_SHARE;
  }

  /** The latest time at which a stream that began at `since` is ended. It is Infinity until the listeners close. */
  deadline(since: number = Infinity): number {
    if (!this.#drain) return Infinity;
    const { began } = this.#drain;
    const { streams } = this.#core.settings;
    return began + (this.#isSubscription(since) ? Math.min(streams.idle, this.limit) : this.limit);
  }

  follow({ name, since = performance.now(), mayBeAnswer = false, endsAtOnce = false, end }: Stream): TrackedStream {
    const { settings, losses } = this.#core;
    const { idle } = settings.streams;
    let sentAt = performance.now();
    let hasSentInDrain = false;
    let cancelTimer: Undo = noop;
    let wasTakenForIdle = false;
    let isStream = !mayBeAnswer;
    const sent = (): void => {
      // The stream was ended as idle but had more to send, so data was lost.
      if (wasTakenForIdle) losses.add(LOSSES.stream, name);
      wasTakenForIdle = false;
      sentAt = performance.now();
      hasSentInDrain = this.#drain !== undefined;
      if (isStream) return;
      isStream = true;
      if (this.#drain && this.#open.has(stream)) plan();
    };
    const done = (): void => {
      cancelTimer();
      this.#open.delete(stream);
    };
    const idleAt = (): number => Math.max(sentAt, stream.awaitedAt) + idle;
    const dueAt = (): number => (endsAtOnce ? 0 : Math.min(idleAt(), this.deadline(since)));
    const plan = (): void => {
      cancelTimer();
      if (!isStream && !this.#isSubscription(since)) return;
      const plannedFor = dueAt();
      cancelTimer = after(plannedFor - performance.now(), () => {
        if (dueAt() > plannedFor) return plan();
        done();
        const isSilent = !hasSentInDrain || plannedFor >= sentAt + idle;
        const isAwaiting = performance.now() - stream.awaitedAt < 2 * LIMITS.socketPoll;
        if (isAwaiting) losses.add(LOSSES.awaitingStream, name);
        else if (isSilent) this.noteEndedInSilence(name);
        else losses.add(LOSSES.stream, name);
        end();
        wasTakenForIdle = isSilent && !isAwaiting;
      });
    };
    const stream: OpenStream = { since, plan, awaitedAt: -Infinity };
    this.#open.add(stream);
    if (this.#drain) plan();
    return { sent, done };
  }

  noteEndedInSilence(name: string): void {
    this.#endedInSilence.push(name);
  }

  /** Logs the silent streams that were ended. A stream that was still sending is logged as a loss. */
  drainEnded(): void {
    this.#cancelPoll();
    const names = this.#endedInSilence.splice(0);
    if (names.length > 0) this.#core.events.emit({ type: 'drain:streams', names });
  }

  /**
   * Marks the streams that may be waiting for an outgoing request, so that they do not count as idle. That is any
   * stream older than an in-flight request. For a subscription, only requests from before the drain count, and they do
   * not extend its deadline: they only cause a warning when it is ended.
   */
  #noteAwaitedRequests(drainBegan: number): void {
    const times = this.#open.size > 0 ? this.#requestTimes() : [];
    const newest = latestOf(times);
    const newestBeforeDrain = latestOf(times.filter((time) => time < drainBegan));
    for (const stream of this.#open) {
      const requestBegan = this.#isSubscription(stream.since) ? newestBeforeDrain : newest;
      if (stream.since <= requestBegan) stream.awaitedAt = performance.now();
    }
    this.#cancelPoll = unrefTimer(LIMITS.socketPoll, () => this.#noteAwaitedRequests(drainBegan));
  }

  #isSubscription(since: number): boolean {
    return this.#drain !== undefined && this.#drain.began - since > this.#drain.length;
  }
}

function latestOf(times: readonly number[]): number {
  return times.reduce((latest, time) => Math.max(latest, time), -Infinity);
}
