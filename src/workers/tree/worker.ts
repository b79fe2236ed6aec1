import { begin, type Pending, type Steps } from '../../common/async/steps.js';
import { after } from '../../common/async/timers.js';
import { settlesBefore } from '../../common/async/waits.js';
import { causedBy, messageOf, TidewellError, type Failure } from '../../common/errors.js';
import type { HookSettings } from '../../common/hooks.js';
import { formatMs } from '../../common/options/duration.js';
import { Origin, type Component, type RunningIntake } from '../../lifecycle/index.js';
import { Attempt, type AttemptEnding } from '../runs/attempt.js';
import { callsReady, type WorkerFunction } from '../runs/context.js';
import { byCalendar, everyInterval, type Schedule, type Ticker, type Ticks } from '../runs/ticks.js';
import type { WorkerCore } from '../runs/worker-core.js';
import { requestLaunch } from './launch-order.js';
import { Member } from './member.js';
import type { Policy } from './policy.js';
import { WORKER_TRANSITIONS } from './states.js';
import type { Ticket } from './ticket.js';

/** A worker as it was declared. All its copies share this. */
export interface WorkerDefinition {
  readonly name: string;
  readonly settings: HookSettings;
  /** The worker's function. If the settings have an interval or a calendar, it is called once for each tick. */
  readonly work: WorkerFunction;
  /**
   * The provider that owns the worker and stops together with it. A worker without one stops before all shutdown hooks.
   */
  readonly component: Component | undefined;
  /**
   * The intake name of a built-in worker, such as an event source. The work of such a worker belongs to the app, so the
   * drain waits for it.
   */
  readonly ownIntake?: string;
}

/** Decides what happens after a worker's run ends. */
export interface RestartHandler {
  /** Called when a run ends without having been asked to stop. */
  ended(worker: Worker, ending: AttemptEnding): void;
  /** Called when a run that was stopped for a group restart has ended or been abandoned. */
  recalled(worker: Worker, ending: AttemptEnding): void;
  /** Counts a failed tick against the restart limit, if one applies. Returns whether the schedule may continue. */
  tolerates(worker: Worker): boolean;
  jobCutShort(worker: Worker): void;
}

export interface WorkerNeeds extends WorkerCore {
  readonly ticks: Ticks;
  /**
   * The runs that are still executing, abandoned ones included. Keyed by name, because a new worker may reuse the name
   * of a removed one and must not overlap its run.
   */
  readonly attempts: Map<string, Attempt>;
  readonly restartHandler: RestartHandler;
}

export function isSchedule({ interval, calendar }: HookSettings): boolean {
  return interval !== undefined || calendar !== undefined;
}

/** One copy of a worker. It calls the worker's function, and never has two runs at once. */
export class Worker extends Member implements Ticker {
  readonly component: Component | undefined;
  readonly intake: RunningIntake;
  /** The current run. Cleared when the run has ended or been abandoned. */
  attempt: Attempt | undefined;
  origin: Origin | undefined;
  /** The failure of the latest tick. Cleared when a tick succeeds. */
  tickFailure: Failure | undefined;
  readonly #needs: WorkerNeeds;
  readonly #work: WorkerFunction;
  readonly #ownsItsWork: boolean;
  #runs: number = 0;
  #resumeId: string | undefined;
  #previousExit: number | undefined;
  #lastReadyError: TidewellError | undefined;

  constructor(
    needs: WorkerNeeds,
    name: string,
    { settings, work, component, ownIntake }: WorkerDefinition,
    intake: RunningIntake,
  ) {
    super(name, settings, WORKER_TRANSITIONS, needs.events);
    this.component = component;
    this.intake = intake;
    this.#ownsItsWork = ownIntake === undefined;
    this.#needs = needs;
    this.#work = work;
  }

  get timeout(): number {
    return this.settings.timeout ?? this.#needs.settings.workerTimeout;
  }

  get restart(): Policy['restart'] {
    return this.settings.restart ?? (this.settings.once ? 'never' : 'on-failure');
  }

  launch(ticket: Ticket<Member>): Pending {
    return begin(this.#launch(ticket));
  }

  dismiss(): void {
    this.move(this.attempt ? 'stop' : 'finish');
  }

  async end(): Promise<Failure | undefined> {
    const { attempt, state } = this;
    if (!attempt || state === 'starting' || state === 'running') return undefined;
    attempt.end();
    const { failure } = await attempt.ended;
    return failure;
  }

  get hasSchedule(): boolean {
    return isSchedule(this.settings);
  }

  /**
   * Stops the current run because the intake is held. A scheduled worker keeps running, and skips its ticks instead.
   */
  async yieldToHold(): Promise<void> {
    if (this.attempt && !this.hasSchedule && this.move('hold')) await this.end();
  }

  /** Launches a held worker again, once the hold has been released. */
  resumeAfterHold(): void {
    const { status } = this.#needs;
    if (this.state === 'held' && !this.intake.isSourceHeld && !status.goingDown) requestLaunch(this);
  }

  ticked(failure: Failure | undefined): void {
    const { events, restartHandler } = this.#needs;
    this.tickFailure = failure;
    if (!failure) return;
    if (!this.intake.heldBy.has('outage') && !restartHandler.tolerates(this)) throw failure.error;
    this.lastError = failure.error;
    events.logError(`A tick of ${this.name}`, failure.error);
  }

  /** Returns the error for a missed `readyTimeout`, including the worker's last failure, if any. */
  readyError(limit: number): TidewellError {
    if (this.#lastReadyError && this.lastError === this.#lastReadyError) return this.#lastReadyError;
    const why =
      this.lastError === undefined
        ? 'Call it sooner, or raise readyTimeout'
        : `It had failed: ${messageOf(this.lastError)}`;
    const message = `${this.name} did not call ready() within ${formatMs(limit)}. ${why.replace(/\.$/, '')}.`;
    this.#lastReadyError = new TidewellError('TIDEWELL_TIMEOUT', message, causedBy(this.lastError));
    return this.#lastReadyError;
  }

  *#launch(ticket: Ticket<Member>): Steps {
    const { status, attempts } = this.#needs;
    // Two runs under one name never overlap.
    const earlier = attempts.get(this.name);
    if (earlier) yield settlesBefore(earlier.settled, ticket.signal);
    if (ticket.lapsed || status.goingDown) return;
    this.intake.review();
    if (this.intake.isSourceHeld) {
      this.move('hold');
      return this.intake.askForWork();
    }
    this.#beginAttempt();
    if (this.settings.readyTimeout !== undefined) yield this.until((state) => state !== 'starting');
  }

  #beginAttempt(): void {
    const { attempts } = this.#needs;
    const attempt = this.#createAttempt();
    this.attempt = attempt;
    attempts.set(this.name, attempt);
    void attempt.settled.then(() => attempts.get(this.name) === attempt && attempts.delete(this.name));

    if (this.state === 'backoff') this.restarts++;
    const isUpAtOnce = this.settings.readyTimeout === undefined && !callsReady.has(this.#work);
    this.move(isUpAtOnce ? 'run' : 'launch');
    void this.#perform(attempt);
  }

  #createAttempt(): Attempt {
    const { status, events, suspension, abandoned, ticks } = this.#needs;
    const { readyTimeout = Infinity } = this.settings;
    const cancelReadyTimeout = after(readyTimeout, () => {
      if (this.state === 'starting') attempt.run.fail(this.readyError(readyTimeout));
    });
    const ready = (): void => {
      cancelReadyTimeout();
      if (this.attempt === attempt && !attempt.run.failure) this.move('ready');
    };
    const onEnd = (ending: AttemptEnding): void => {
      cancelReadyTimeout();
      this.#ended(ending);
    };
    this.#runs++;
    this.#resumeId ??= crypto.randomUUID();
    const facts = { attempt: this.#runs, resumeId: this.#resumeId, previousExit: this.#previousExit };
    const { name: workerName, timeout, intake } = this;
    const atWork = ticks.trackerFor(this);
    const attempt = new Attempt({
      status,
      events,
      suspension,
      abandoned,
      workerName,
      timeout,
      intake,
      atWork,
      ready,
      onEnd,
      ...facts,
    });
    return attempt;
  }

  #perform(attempt: Attempt): Promise<void> {
    const { origins, ticks } = this.#needs;
    const schedule = this.#createSchedule();
    const origin = this.#createOrigin(attempt);
    this.origin = origin;
    if (!schedule && this.#ownsItsWork) return origins.runAsWork(origin, () => attempt.begin(this.#work));
    // A schedule enters its origin for each tick, so that the async context is off between ticks.
    const work = schedule
      ? (): Promise<void> => ticks.repeat(this, origin, attempt.run, schedule, this.#work)
      : this.#work;
    return origins.run(undefined, () => attempt.begin(work));
  }

  /**
   * Creates the root of one run's work. Work under this root is listed in the worker's intake, and shares its deadline.
   */
  #createOrigin(attempt: Attempt): Origin {
    const { name, component, intake } = this;
    const deadline = (): number | undefined => this.attempt?.deadline;
    const origin = new Origin(name, {
      component,
      adopt: (work) => {
        work.deadline = deadline;
        intake.list(work);
      },
      // A schedule's intake counts ticks as its finished items, so work tracked inside a tick is not counted again.
      endChild: this.hasSchedule ? undefined : (work, failure) => intake.end(work, failure),
    });
    origin.intake = intake;
    origin.onSkipped = () => attempt.skip();
    return origin;
  }

  #createSchedule(): Schedule | undefined {
    const { interval, calendar } = this.settings;
    const { claimsOf } = this.#needs;
    const name = `schedule:${this.name}`;
    if (calendar) return byCalendar(calendar, (runMissed) => claimsOf(this.intake, { name, calendar, runMissed }));
    return interval === undefined ? undefined : everyInterval(interval, this.#needs.suspension);
  }

  #ended(ending: AttemptEnding): void {
    const { status, events, restartHandler } = this.#needs;
    const { failure } = ending;
    this.#previousExit = exitCodeOf(this.attempt?.run.failure ?? failure);
    this.attempt = undefined;
    if (failure) this.lastError = failure.error;
    if (this.settings.once && ending.cutShort && status.goingDown) restartHandler.jobCutShort(this);

    if (this.state === 'stopping') {
      this.move(failure ? 'fail' : 'end');
    } else if (this.state === 'yielding') {
      this.#yielded(ending);
    } else if (this.state === 'restarting' && !status.goingDown) {
      if (failure) events.logError(`Worker ${this.name}`, failure.error);
      restartHandler.recalled(this, ending);
    } else if (this.state !== 'queued') {
      restartHandler.ended(this, ending);
    }
  }

  /**
   * Handles a run that stopped for a hold, which counts as neither a failure nor a restart. A job that completed anyway
   * is not run again.
   */
  #yielded(ending: AttemptEnding): void {
    const { events, restartHandler } = this.#needs;
    const { failure, cutShort } = ending;
    if (this.settings.once && !failure && !cutShort) return restartHandler.recalled(this, ending);
    if (failure) events.logError(`Worker ${this.name}`, failure.error);
    this.move('end');
    this.resumeAfterHold();
  }
}

function exitCodeOf(failure: Failure | undefined): number {
  if (!failure) return 0;
  const { exitCode } = Object(failure.error) as { exitCode?: unknown };
  return typeof exitCode === 'number' ? exitCode : 1;
}
