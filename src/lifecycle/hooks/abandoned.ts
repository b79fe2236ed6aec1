import { deferred, type Deferred } from '../../common/async/promises.js';
import { isProbe, type Hook } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import type { Events } from '../state/events.js';
import type { Status } from '../state/status.js';
import { Work, WorkList } from '../work/work.js';

/** What is called: a hook, probe or handler, or a worker by its name. */
type Callee = Hook | string;

interface AbandonedCall {
  readonly work: Work;
  readonly settled: Deferred<void>;
  /** Above one only for a probe. */
  calls: number;
}

/**
 * The one rule for a call that outlives its deadline. It is listed under its name until it settles, and its callee is
 * not called again meanwhile, except a probe. It may still be using its provider, so a stop waits for it, unless it was
 * abandoned long before.
 */
export class AbandonedCalls {
  /** Those that a stop waits for. */
  readonly awaited: WorkList = new WorkList();
  readonly #entries: Map<Callee, AbandonedCall> = new Map();
  readonly #status: Status;
  readonly #events: Events;

  constructor(status: Status, events: Events) {
    this.#status = status;
    this.#events = events;
  }

  /** Lists a call, and returns what is to be called when it settles. */
  add(callee: Callee): () => void {
    const name = typeof callee === 'string' ? callee : callee.name;
    const entry = this.#entries.get(callee) ?? { work: new Work(name), settled: deferred(), calls: 0 };
    entry.calls++;
    this.#entries.set(callee, entry);
    if (this.#holdsStop(callee)) entry.work.join(this.awaited);
    return () => {
      entry.calls--;
      if (entry.calls > 0) return;
      this.#entries.delete(callee);
      entry.settled.resolve();
      entry.work.end();
    };
  }

  /** While a call of `callee` is abandoned, a promise of its settling. */
  settling(callee: Callee): Promise<void> | undefined {
    return this.#entries.get(callee)?.settled.promise;
  }

  /** How many calls of `callee` are abandoned. */
  count(callee: Callee): number {
    return this.#entries.get(callee)?.calls ?? 0;
  }

  names(): string[] {
    return [...this.#entries.values()].map(({ work }) => work.name);
  }

  /** Names the calls that were abandoned more than `age` ago, and lets the stop go on without them. */
  writeOff(age: number): void {
    for (const { work } of this.#entries.values()) {
      const ms = performance.now() - work.since;
      if (ms <= age) continue;
      work.end();
      this.#events.warn(
        `${work.name} ran out of time ${formatMs(ms)} ago and never ended. The stop does not wait for it`,
      );
    }
  }

  #holdsStop(callee: Callee): boolean {
    // What the stop itself gives up on has had its time, and is reported as it is.
    if (typeof callee === 'string') return !this.#status.goingDown;
    if (callee.kind === 'event') return !this.#status.drained;
    return !isProbe(callee) && !this.#status.goingDown;
  }
}
