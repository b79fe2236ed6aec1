import { deferred, type Deferred } from '../../common/async/promises.js';
import type { Hook } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import type { Basics } from '../state/basics.js';
import type { WorkTree } from '../work/work-tree.js';
import { Work } from '../work/work.js';

/** The function that was called: a hook, or the name of any other function. */
type Callee = Hook | string;

interface AbandonedCall {
  readonly name: string;
  readonly since: number;
  /** More than one only if calls of this callee may overlap. */
  calls: number;
  /** The calls that are not yet written off, oldest first. */
  readonly recent: Set<Work>;
  settled?: Deferred<void>;
}

/**
 * The calls that have outlived their deadlines and have not settled. Such a call may still be using its provider, so the
 * drain waits for it, unless it was abandoned long before.
 */
export class AbandonedCalls {
  readonly #entries: Map<Callee, AbandonedCall> = new Map();
  readonly #needs: Basics;
  readonly #work: WorkTree;

  constructor(needs: Basics, work: WorkTree) {
    this.#needs = needs;
    this.#work = work;
  }

  /**
   * Lists a call, and returns the function to call when it settles. By default the drain does not wait for a call that
   * is abandoned during the stop, because that call has had its time.
   */
  add(callee: Callee, drainWaits: boolean = !this.#needs.status.goingDown): () => void {
    const name = typeof callee === 'string' ? callee : callee.name;
    const work = drainWaits ? this.#work.add(name, 'drain') : new Work(name);
    const entry = this.#entries.get(callee) ?? { name, since: work.since, calls: 0, recent: new Set() };
    this.#entries.set(callee, entry);
    if (!this.#needs.status.goingDown) this.#forgetOld(entry);
    entry.calls++;
    entry.recent.add(work);
    return () => {
      entry.calls--;
      entry.recent.delete(work);
      work.end();
      if (entry.calls > 0) return;
      this.#entries.delete(callee);
      entry.settled?.resolve();
    };
  }

  /** If a call of `callee` is abandoned, returns a promise that resolves when all its abandoned calls have settled. */
  settling(callee: Callee): Promise<void> | undefined {
    const entry = this.#entries.get(callee);
    if (entry) entry.settled ??= deferred();
    return entry?.settled?.promise;
  }

  /** How many calls of `callee` are abandoned. */
  count(callee: Callee): number {
    return this.#entries.get(callee)?.calls ?? 0;
  }

  names(): string[] {
    return [...this.#entries.values()].map(({ name }) => name);
  }

  /** Warns about the calls that were abandoned long ago, and lets the stop go on without them. */
  writeOff(): void {
    for (const entry of this.#entries.values()) {
      this.#forgetOld(entry);
      const count = entry.calls - entry.recent.size;
      if (count === 0) continue;
      const name = count > 1 ? `${entry.name} (x${count})` : entry.name;
      const age = formatMs(performance.now() - entry.since);
      this.#needs.events.warn(`${name} ran out of time ${age} ago and never ended. The stop does not wait for it`);
    }
  }

  /** Stops waiting for calls that were abandoned more than `shutdownTimeout` ago. They still count in `calls`. */
  #forgetOld({ recent }: AbandonedCall): void {
    for (const work of recent) {
      if (performance.now() - work.since <= this.#needs.settings.shutdownTimeout()) return;
      work.end();
      recent.delete(work);
    }
  }
}
