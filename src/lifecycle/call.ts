import { after, deferred, isThenable, noop, type Deferred } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { TidewellError } from '../common/errors.js';

export type Outcome = 'ok' | 'failed' | 'timeout' | 'skipped';

export interface Ending {
  readonly outcome: Outcome;
  readonly value?: unknown;
  readonly error?: unknown;
}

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

  /** Calls `work`. Gives its ending, or a timeout after `limit` ms; at once if `work` is not async. It never throws. */
  run(work: () => unknown, limit: number): Ending | Promise<Ending> {
    const began = limit === Infinity ? 0 : performance.now();
    try {
      const value = work();
      if (!isThenable(value)) return this.#settle({ outcome: 'ok', value });
      Promise.resolve(value).then(
        (result) => this.#settle({ outcome: 'ok', value: result }),
        (error: unknown) => this.#settle({ outcome: 'failed', error }),
      );
    } catch (error) {
      return this.#settle({ outcome: 'failed', error });
    }
    if (this.#early) return this.#early;
    if (limit < Infinity) this.#limit(limit, began);
    return new Promise((resolve) => (this.#end = resolve));
  }

  /** Asks the function to end, and goes on waiting for it. */
  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }

  /** Asks the function to end, and stops waiting for it. */
  abandon(outcome: Outcome, error: unknown): void {
    this.#cancel();
    this.#end((this.#early ??= { outcome, error }));
    this.abort(error);
  }

  whenSettled(): Promise<Ending> {
    return this.settled ? Promise.resolve(this.settled) : (this.#settling ??= deferred()).promise;
  }

  #limit(limit: number, began: number): void {
    const expire = (): void => this.abandon('timeout', timeoutError(this.name, limit));
    if (limit >= 1) {
      this.#cancel = after(limit - Math.floor(performance.now() - began), expire);
    } else {
      // A timer takes at least 1 ms, which a long chain of hooks would add up past the deadline.
      const immediate = setImmediate(expire);
      this.#cancel = () => clearImmediate(immediate);
    }
  }

  #settle(ending: Ending): Ending {
    this.settled = ending;
    this.#cancel();
    this.#end(ending);
    this.#settling?.resolve(ending);
    return ending;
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
