import { deferred, type Deferred } from '../../common/async/promises.js';
import { isProbe, type Hook } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import type { Core } from '../state/core.js';
import { Work, WorkList } from '../work/work.js';

/** What is called: a hook, probe or handler. A worker, or a hook of scopes, goes by its name. */
type Callee = Hook | string;

interface AbandonedCall {
  readonly name: string;
  readonly since: number;
  /** Above one only for a probe, or a hook of scopes. */
  calls: number;
  /** Those of the calls that are not yet written off, oldest first. */
  readonly recent: Set<Work>;
  settled?: Deferred<void>;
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
  readonly #needs: Core;

  constructor(needs: Core) {
    this.#needs = needs;
  }

  /** Lists a call, and returns what is to be called when it settles. */
  add(callee: Callee): () => void {
    const name = typeof callee === 'string' ? callee : callee.name;
    const work = new Work(name);
    const entry = this.#entries.get(callee) ?? { name, since: work.since, calls: 0, recent: new Set() };
    this.#entries.set(callee, entry);
    if (!this.#needs.status.goingDown) this.#forgetOld(entry);
    entry.calls++;
    entry.recent.add(work);
    if (this.#holdsStop(callee)) work.join(this.awaited);
    return () => {
      entry.calls--;
      entry.recent.delete(work);
      work.end();
      if (entry.calls > 0) return;
      this.#entries.delete(callee);
      entry.settled?.resolve();
    };
  }

  /** While a call of `callee` is abandoned, a promise of its settling. */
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

  /** Names the calls that were abandoned long ago, and lets the stop go on without them. */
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

  /** Of a call that is older than a whole stop may take, only the count is kept. */
  #forgetOld({ recent }: AbandonedCall): void {
    for (const work of recent) {
      if (performance.now() - work.since <= this.#needs.settings.shutdownTimeout()) return;
      work.end();
      recent.delete(work);
    }
  }

  #holdsStop(callee: Callee): boolean {
    const { status } = this.#needs;
    // What the stop itself gives up on has had its time, and is reported as it is.
    if (typeof callee === 'string') return !status.goingDown;
    if (callee.kind === 'event') return !status.drained;
    return !isProbe(callee) && !status.goingDown;
  }
}
