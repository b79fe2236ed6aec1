import { getEventListeners } from 'node:events';
import { attempt, deferred, sharedController, within } from '../../common/async.js';
import { abortReason, isAbort, TidewellError, type Failure } from '../../common/errors.js';
import { callable, text } from '../../common/options.js';
import type { Events } from '../../lifecycle/state/events.js';
import type { Status } from '../../lifecycle/state/status.js';
import type { WorkerContext, WorkerFunction } from './context.js';

/** What a run shares with all its children. */
export interface RunNeeds extends Pick<WorkerContext, 'ready' | 'attempt' | 'resumeId' | 'previousExit'> {
  readonly status: Pick<Status, 'draining' | 'resumption'>;
  readonly events: Events;
}

interface RunOptions {
  /** Is told of its first failure, at once. */
  readonly onFailure?: (error: unknown) => void;
  /** A tick is allowed to finish, so it hears of the stop only when its time is up. */
  readonly isTick?: boolean;
}

/** One call of a worker's function, of a tick or of a child, with its own children and clean-ups. */
export class Run {
  readonly name: string;
  failure: Failure | undefined;
  /** Whether it ended by throwing an abort. */
  gaveWay: boolean = false;
  /** Whether it has looked at its signal. If not, the signal cannot have ended it early. */
  heedsSignal: boolean = false;
  readonly #needs: RunNeeds;
  readonly #options: RunOptions;
  readonly #stop: AbortController = sharedController();
  readonly #overdue: AbortController = sharedController();
  /** Each child, with the promise of its end. */
  readonly #children: Map<Run, Promise<void>> = new Map();
  readonly #cleanUps: (() => unknown)[] = [];
  #over: boolean = false;

  constructor(needs: RunNeeds, name: string, options: RunOptions) {
    this.#needs = needs;
    this.name = name;
    this.#options = options;
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Whether anything would act on its time being up, and so might still end it. */
  get canBeKilled(): boolean {
    const killers = this.#options.isTick ? [this.#overdue, this.#stop] : [this.#overdue];
    if (killers.some(({ signal }) => getEventListeners(signal, 'abort').length > 0)) return true;
    return [...this.#children.keys()].some((child) => child.canBeKilled);
  }

  /** The names of the children that have not ended, at any depth. */
  get childNames(): string[] {
    return [...this.#children.keys()].flatMap((child) =>
      (child.#options.isTick ? [] : [child.name]).concat(child.childNames),
    );
  }

  /** Resolves when `work` has ended, then its children, then its clean-ups. It never rejects. */
  async execute(work: WorkerFunction): Promise<void> {
    try {
      await work(this.#createContext());
    } catch (error) {
      this.#threw(error);
    }
    // A child may fork another, and a clean-up may fork or defer.
    while (this.#children.size > 0 || this.#cleanUps.length > 0) {
      for (const ended of this.#children.values()) await ended;
      try {
        await this.#cleanUps.pop()?.();
      } catch (error) {
        this.#threw(error);
      }
    }
    this.#over = true;
    if (!this.#options.isTick) this.abort(abortReason(`${this.name} has ended`));
  }

  /** Runs one tick as a child, and gives its failure, which is not this run's. */
  async tick(work: WorkerFunction): Promise<Failure | undefined> {
    const tick = new Run(this.#needs, this.name, { isTick: true });
    await this.#adopt(tick, work);
    return tick.failure;
  }

  abort(reason: unknown): void {
    this.#stop.abort(reason);
    for (const child of this.#children.keys()) if (!child.#options.isTick) child.abort(reason);
  }

  /** Says that its time is up. */
  force(reason: unknown): void {
    this.#stop.abort(reason);
    this.#overdue.abort(reason);
    for (const child of this.#children.keys()) child.force(reason);
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    this.abort(abortReason(`${this.name} has failed`));
    this.#options.onFailure?.(error);
  }

  #threw(error: unknown): void {
    const { status, events } = this.#needs;
    if (isAbort(error, this.signal) || isAbort(error, status.draining)) this.gaveWay = true;
    else if (this.failure) events.logError(`Worker ${this.name}, as it ended,`, error);
    else this.fail(error);
  }

  #createContext(): WorkerContext {
    const { ready, attempt, resumeId, previousExit } = this.#needs;
    const heed = (): AbortSignal => {
      this.heedsSignal = true;
      return this.signal;
    };
    return {
      get signal() {
        return heed();
      },
      overdue: this.#overdue.signal,
      ready,
      resumed: () => resumed(this.#needs.status, heed()),
      defer: (cleanUp) => this.#defer(cleanUp),
      fork: (name, work) => this.#fork(name, work),
      attempt,
      resumeId,
      previousExit,
    };
  }

  #defer(given: unknown): void {
    const cleanUp = callable(given, `What ${this.name} gave to defer()`);
    if (!this.#over) this.#cleanUps.push(cleanUp);
    else attempt(cleanUp).catch((error: unknown) => this.#needs.events.logError(`A clean-up of ${this.name}`, error));
  }

  #fork(givenName: unknown, givenWork: unknown): void {
    const name = `${this.name}/${text(givenName, `The name that ${this.name} gave to fork()`)}`;
    const work = callable(givenWork, `What ${this.name} gave to fork()`);
    if (this.#over) {
      const message = `${name} cannot be forked, because ${this.name} has ended. Fork before the run returns.`;
      throw new TidewellError('TIDEWELL_WRONG_STATE', message);
    }
    const onFailure = (error: unknown): void => {
      this.#needs.events.logError(`The child ${name}`, error);
      this.fail(error);
    };
    const child = new Run(this.#needs, name, { onFailure });
    if (this.signal.aborted) child.abort(this.signal.reason);
    if (this.#overdue.signal.aborted) child.force(this.#overdue.signal.reason);
    void this.#adopt(child, work);
  }

  #adopt(child: Run, work: WorkerFunction): Promise<void> {
    const ended = deferred();
    // It is listed before it is called, as it may fail, or have its parent stopped, at once.
    this.#children.set(child, ended.promise);
    void child.execute(work).then(() => {
      this.#children.delete(child);
      this.gaveWay ||= child.gaveWay;
      this.heedsSignal ||= child.heedsSignal;
      ended.resolve();
    });
    return ended.promise;
  }
}

/** Waits while the app is suspended, and gives whether `signal` still lets the work go on. */
export async function resumed(status: Pick<Status, 'resumption'>, signal: AbortSignal): Promise<boolean> {
  while (status.resumption && !signal.aborted) await within(status.resumption, Infinity, signal);
  return !signal.aborted;
}
