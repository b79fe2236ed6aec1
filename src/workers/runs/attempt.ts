import { deferred, noop, type Deferred } from '../../common/async/promises.js';
import { after } from '../../common/async/timers.js';
import { abortReason, type Failure } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { listOf } from '../../common/text.js';
import { timeoutError, type AbandonedCalls } from '../../lifecycle/index.js';
import type { WorkerFunction } from './context.js';
import { Run, type RunNeeds } from './run.js';

export interface AttemptEnding {
  readonly failure: Failure | undefined;
  /** Whether the run is still going on. */
  readonly abandoned: boolean;
  /** Whether it may have left its work undone because it was told to end. */
  readonly cutShort: boolean;
}

interface Needs extends Omit<RunNeeds, 'onFailure'> {
  readonly abandoned: AbandonedCalls;
  /** How long it may take to end. */
  readonly timeout: number;
  readonly onEnd: (ending: AttemptEnding) => void;
}

/** One run of a worker, and the deadline for its end: it is asked, then forced, then abandoned. */
export class Attempt {
  readonly run: Run;
  /** When the run is forced or abandoned, on the clock of `performance.now()`. It has no deadline until it is to end. */
  deadline: number = Infinity;
  readonly #needs: Needs;
  readonly #ended: Deferred<AttemptEnding> = deferred();
  readonly #settled: Deferred<void> = deferred();
  #stage: 'running' | 'ending' | 'overdue' | 'over' = 'running';
  #wasAsked: boolean = false;
  #timedOut: boolean = false;
  #awaitsStop: boolean = false;
  /** One timer runs at each stage. At the first, it only keeps the process alive for a worker that waits for its signal. */
  #cancelTimer: () => void;
  #unlist: () => void = noop;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.run = new Run({ ...needs, onFailure: () => this.#startDeadline() }, needs.workerName, 'worker');
    const keepAlive = setInterval(noop, 2 ** 30);
    this.#cancelTimer = () => clearInterval(keepAlive);
  }

  /** Resolves when the run has ended or been abandoned. */
  get ended(): Promise<AttemptEnding> {
    return this.#ended.promise;
  }

  /** Resolves when the run has really ended. */
  get settled(): Promise<void> {
    return this.#settled.promise;
  }

  async begin(work: WorkerFunction): Promise<void> {
    const { intake } = this.#needs;
    await this.run.execute(work);
    if (this.run.failure && !this.#wasAsked && intake.checksFailures) await intake.lookIntoFailure();
    this.#unlist();
    this.#settled.resolve();
    this.#finish({ abandoned: false });
  }

  /** Aborts its signal, and gives it its time to end. */
  end(): void {
    this.#wasAsked = true;
    this.#startDeadline();
    this.run.abort(abortReason(`${this.run.name} is to stop`));
    if (this.#awaitsStop) this.#finish({ abandoned: false });
  }

  /** The run awaits the app's stop, and cannot end before it. So it counts as ended once it has been asked to end. */
  skip(): void {
    this.#awaitsStop = true;
    if (this.#wasAsked) this.#finish({ abandoned: false });
  }

  /** Says that its time is up. */
  expire(): void {
    if (this.#stage === 'overdue' || this.#stage === 'over') return;
    this.#timedOut = true;
    if (this.run.canBeKilled) {
      this.#force(LIMITS.killedWorker);
    } else {
      this.#force(0);
      this.#abandon();
    }
  }

  /** Forces it at once. It is blamed only if it stays. */
  terminate(): void {
    if (this.#stage === 'over') return;
    this.#wasAsked = true;
    this.#force(LIMITS.terminatedWorker);
  }

  #startDeadline(): void {
    if (this.#stage !== 'running') return;
    this.#stage = 'ending';
    this.#setTimer(this.#needs.timeout, () => this.expire());
  }

  #force(grace: number): void {
    this.#stage = 'overdue';
    this.#setTimer(grace, () => this.#abandon());
    this.run.force(abortReason(`${this.run.name} has run out of time to stop`));
  }

  #abandon(): void {
    this.#timedOut = true;
    this.#unlist = this.#needs.abandoned.add(this.run.name);
    this.#finish({ abandoned: true });
  }

  #setTimer(ms: number, fire: () => void): void {
    this.#cancelTimer();
    this.deadline = performance.now() + ms;
    this.#cancelTimer = after(ms, fire);
  }

  #finish({ abandoned }: { abandoned: boolean }): void {
    if (this.#stage === 'over') return;
    this.#stage = 'over';
    this.#cancelTimer();
    const cutShort = this.run.cutShort || this.#timedOut;
    const ending = { failure: this.#failure(), abandoned, cutShort };
    this.#ended.resolve(ending);
    this.#needs.onEnd(ending);
  }

  /** A run that was asked to end and overran has timed out. One that failed by itself first keeps that failure. */
  #failure(): Failure | undefined {
    const { name, failure, childNames } = this.run;
    if (!this.#timedOut || (failure && !this.#wasAsked)) return failure;
    const subject = childNames.length > 0 ? `${name}, with its child ${listOf(childNames)},` : name;
    return { error: timeoutError(subject, this.#needs.timeout, { cause: failure?.error }) };
  }
}
