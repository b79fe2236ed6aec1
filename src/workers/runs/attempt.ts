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
  /** Whether the run ignored its timeout and is still executing, with nothing waiting for it any more. */
  readonly abandoned: boolean;
  /** Whether the run may have left work undone because it was told to stop. */
  readonly cutShort: boolean;
}

interface Needs extends Omit<RunNeeds, 'onFailure'> {
  readonly abandoned: AbandonedCalls;
  /** How long the run may take to stop, in milliseconds. */
  readonly timeout: number;
  readonly onEnd: (ending: AttemptEnding) => void;
}

/**
 * One run of a worker, with its stop timeout. The run is first asked to stop (`signal` aborts), then forced (`overdue`
 * aborts), and finally abandoned.
 */
export class Attempt {
  readonly run: Run;
  /**
   * The `performance.now()` time at which the run will be forced or abandoned. `Infinity` until it is told to stop or
   * fails.
   */
  deadline: number = Infinity;
  readonly #needs: Needs;
  readonly #ended: Deferred<AttemptEnding> = deferred();
  readonly #settled: Deferred<void> = deferred();
  #stage: 'running' | 'ending' | 'overdue' | 'over' = 'running';
  #wasAsked: boolean = false;
  #timedOut: boolean = false;
  #awaitsStop: boolean = false;
  /**
   * Cancels the current stage's timer. During `running` the timer only keeps the process alive, because a worker that
   * just waits for its signal would let Node exit.
   */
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

  /** Resolves when the run's code has finished, which for an abandoned run is later than {@link ended}. */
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

  /** Aborts the run's signal and starts the stop timeout. */
  end(): void {
    this.#wasAsked = true;
    this.#startDeadline();
    this.run.abort(abortReason(`${this.run.name} was asked to stop`));
    if (this.#awaitsStop) this.#finish({ abandoned: false });
  }

  /**
   * Called when the run itself awaits the app's `stop()`. Waiting for the run would deadlock, so it counts as ended as
   * soon as it is asked to stop.
   */
  skip(): void {
    this.#awaitsStop = true;
    if (this.#wasAsked) this.#finish({ abandoned: false });
  }

  /**
   * Handles the stop timeout. A run that has a kill listener gets a short grace period; any other is abandoned at once.
   */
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

  /** Forces the run to stop now. It is reported as timed out only if it is still running after a short grace period. */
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
    this.run.force(abortReason(`${this.run.name} did not stop in time`));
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

  /**
   * Returns a timeout error if the run took too long to stop. A run that failed without being asked to stop keeps its
   * own error instead.
   */
  #failure(): Failure | undefined {
    const { name, failure, childNames } = this.run;
    if (!this.#timedOut || (failure && !this.#wasAsked)) return failure;
    const subject = childNames.length > 0 ? `${name}, with its child ${listOf(childNames)},` : name;
    return { error: timeoutError(subject, this.#needs.timeout, { cause: failure?.error }) };
  }
}
