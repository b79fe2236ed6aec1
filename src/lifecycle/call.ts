import { after, deferred, isThenable, noop, type Deferred } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { TidewellError } from '../common/errors.js';

export type Outcome = 'ok' | 'failed' | 'timeout' | 'skipped';

export interface Ending {
  readonly outcome: Outcome;
  readonly value?: unknown;
  readonly error?: unknown;
}

const RESOLVED: Promise<void> = Promise.resolve();

/** One call of a user's function under a deadline. Hooks, probes and handlers all run this way. */
export class Call {
  readonly name: string;
  /** How the function itself ended. That may be long after its caller stopped waiting. */
  settled: Ending | undefined;
  #controller: AbortController | undefined;
  #end: (ending: Ending) => void = noop;
  #early: Ending | undefined;
  #cancel: () => void = noop;
  #settling: Deferred<Ending> | undefined;

  constructor(name: string) {
    this.name = name;
  }

  /** Made on first use: most hooks never look at it, and it costs more than the rest of the call. */
  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Calls `work`, and resolves to its ending, or to a timeout after `limit` ms. It never rejects. */
  async run(work: () => unknown, limit: number): Promise<Ending> {
    const began = limit === Infinity ? 0 : performance.now();
    const fail = (error: unknown): void => this.settle({ outcome: 'failed', error });
    try {
      const result = work();
      if (!isThenable(result)) this.settle({ outcome: 'ok', value: result });
      else Promise.resolve(result).then((value) => this.settle({ outcome: 'ok', value }), fail);
    } catch (error) {
      fail(error);
    }
    // An async function that had nothing to wait for settles in this one step, and then needs no timer.
    if (!this.settled) await RESOLVED;
    return this.#early ?? this.settled ?? (await this.wait(limit, began));
  }

  /** Asks the function to end, and goes on waiting for it. */
  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }

  /** Asks the function to end, and stops waiting for it. */
  abandon(outcome: Outcome, error: unknown): void {
    if (this.settled) return;
    this.#cancel();
    this.#end((this.#early ??= { outcome, error }));
    this.abort(error);
  }

  whenSettled(): Promise<Ending> {
    return this.settled ? Promise.resolve(this.settled) : (this.#settling ??= deferred()).promise;
  }

  protected wait(limit: number, began: number): Promise<Ending> {
    const expire = (): void => this.abandon('timeout', timeoutError(this.name, limit));
    if (limit >= 1) {
      this.#cancel = after(limit - Math.floor(performance.now() - began), expire);
    } else {
      // A timer takes at least 1 ms, which a long chain of hooks would add up past the deadline.
      const immediate = setImmediate(expire);
      this.#cancel = () => clearImmediate(immediate);
    }
    return new Promise((resolve) => (this.#end = resolve));
  }

  protected settle(ending: Ending): void {
    this.settled = ending;
    this.#cancel();
    this.#end(ending);
    this.#settling?.resolve(ending);
  }
}

export function timeoutError(name: string, limit: number): TidewellError {
  return new TidewellError(
    'TIDEWELL_TIMEOUT',
    `${name} did not finish within ${formatMs(limit)}. Make it end when its signal aborts, or give it more time.`,
  );
}

export function isTimeout(error: unknown): boolean {
  return error instanceof TidewellError && error.code === 'TIDEWELL_TIMEOUT';
}
