import { noop } from '../../common/async/promises.js';
import { after } from '../../common/async/timers.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Core } from '../state/core.js';
import { STREAMS_SHARE } from '../state/limits.js';
import type { Losses } from './losses.js';

/** A reply that is sent in parts. It may be a long answer, or a subscription with no end of its own. */
export interface Stream {
  readonly name: string;
  /** When it was opened, on the clock of `performance.now()`. Default: now. */
  readonly since?: number;
  /** Whether it may be a single answer, until it has sent something. It is then ended only if it is a subscription by its age. */
  readonly mayBeAnswer?: boolean;
  /** Ends it in a way that has its client come back. */
  readonly end: () => void;
}

export interface FollowedStream {
  /** Says that it has sent something, or has tried to after it was ended. */
  readonly sent: () => void;
  /** Says that it has ended by itself. */
  readonly done: () => void;
}

interface Needs extends Core {
  readonly losses: Losses;
}

/** Decides when a drain ends a stream, whatever it is sent over. */
export class Streams {
  readonly #needs: Needs;
  /** For each open stream, what sets the time of its end. */
  readonly #planners: Set<() => void> = new Set();
  readonly #endedInSilence: string[] = [];
  #drain: { readonly began: number; readonly length: number } | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** The listeners close now, and the drain will last at most `length` ms. */
  close(length: number): void {
    this.#drain = { began: performance.now(), length };
    for (const plan of this.#planners) plan();
  }

  /** How long whatever has no end of its own may go on. */
  get limit(): number {
    const { streams, writeOffAfter } = this.#needs.settings;
    return streams.limit ?? (this.#drain?.length ?? writeOffAfter) * STREAMS_SHARE;
  }

  /** When whatever has no end of its own is ended at the latest, if it began at `since`. Before the drain, never. */
  deadline(since: number = Infinity): number {
    if (!this.#drain) return Infinity;
    const { began } = this.#drain;
    const { streams } = this.#needs.settings;
    return began + (this.#isSubscription(since) ? Math.min(streams.idle, this.limit) : this.limit);
  }

  follow({ name, since = performance.now(), mayBeAnswer = false, end }: Stream): FollowedStream {
    const { settings, losses } = this.#needs;
    const { idle } = settings.streams;
    let sentAt = performance.now();
    let hasSentInDrain = false;
    let cancelTimer: Undo = noop;
    let wasTakenForIdle = false;
    let isStream = !mayBeAnswer;
    const sent = (): void => {
      // It was a long answer after all.
      if (wasTakenForIdle) losses.add('stream', name);
      wasTakenForIdle = false;
      sentAt = performance.now();
      hasSentInDrain = this.#drain !== undefined;
      if (isStream) return;
      isStream = true;
      if (this.#drain && this.#planners.has(plan)) plan();
    };
    const done = (): void => {
      cancelTimer();
      this.#planners.delete(plan);
    };
    const dueAt = (): number => Math.min(sentAt + idle, this.deadline(since));
    const plan = (): void => {
      cancelTimer();
      if (!isStream && !this.#isSubscription(since)) return;
      const plannedFor = dueAt();
      cancelTimer = after(plannedFor - performance.now(), () => {
        if (dueAt() > plannedFor) return plan();
        done();
        const isSilent = !hasSentInDrain || plannedFor >= sentAt + idle;
        if (isSilent) this.#endedInSilence.push(name);
        else losses.add('stream', name);
        end();
        wasTakenForIdle = isSilent;
      });
    };
    this.#planners.add(plan);
    if (this.#drain) plan();
    return { sent, done };
  }

  /** Says how many silent streams were ended. The others are among the losses. */
  tell(): void {
    const names = this.#endedInSilence.splice(0);
    if (names.length > 0) this.#needs.events.emit({ type: 'drain:streams', names });
  }

  #isSubscription(since: number): boolean {
    return this.#drain !== undefined && this.#drain.began - since > this.#drain.length;
  }
}
