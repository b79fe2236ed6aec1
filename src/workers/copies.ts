import type { Failure } from '../common/errors.js';
import type { IntakeState } from '../common/events.js';
import { rulesIn } from '../common/options/intake-rules.js';
import type { RunningIntake } from '../lifecycle/index.js';
import { shownAs } from './tree/states.js';
import { isSchedule, Worker, type WorkerDefinition, type WorkerNeeds } from './tree/worker.js';

/**
 * All the copies of one declared worker (see `supervisor.scale`). They share an intake, and start and stop together.
 */
export class Copies {
  readonly definition: WorkerDefinition;
  readonly workers: Worker[] = [];
  readonly intake: RunningIntake;
  /** The `performance.now()` time at which the shutdown told this worker to stop. */
  askedToEndAt: number = Infinity;
  /** Whether startup has reached the point at which this worker launches. A copy added after that launches at once. */
  begun: boolean = false;
  readonly #needs: WorkerNeeds;
  /** Copies that were removed or scaled away and are still stopping. */
  readonly #leaving: Set<Worker> = new Set();
  #ending: Promise<Failure | undefined> | undefined;

  constructor(needs: WorkerNeeds, definition: WorkerDefinition) {
    this.#needs = needs;
    this.definition = definition;
    const name = intakeNameOf(definition);
    this.intake = needs.intakes.create({
      name,
      closeOn: 'owner',
      // Event sources are never paused, because one of their events may be the command that resumes the app.
      canBeHeld: definition.ownIntake === undefined,
      // Under `suspend()` a worker keeps running, and waits in `resumed()`.
      staysOpenUnder: 'suspend()',
      rules: rulesIn(definition.settings),
      provider: definition.component,
      state: () => this.#state,
      pause: () => Promise.all(this.workers.map((worker) => worker.yieldToHold())),
      resume: () => this.workers.forEach((worker) => worker.resumeAfterHold()),
      wouldRun: () => this.workers.some(({ state, isClosed }) => state !== 'idle' && !isClosed),
      isRunning: () => this.#all.some(({ name, hasSchedule }) => !hasSchedule && needs.attempts.has(name)),
      timeout: () => this.timeout,
    });
  }

  get timeout(): number {
    return this.definition.settings.timeout ?? this.#needs.settings.workerTimeout;
  }

  get isOwnToRun(): boolean {
    const { heldBy } = this.intake;
    return !heldBy.has('role') && !heldBy.has('lease');
  }

  /** Registers and opens the worker's intake. {@link hide} unregisters it. */
  show(): void {
    this.#needs.intakes.list(this.intake, this.intake.name);
    void this.intake.open();
  }

  hide(): void {
    this.#needs.intakes.remove(this.intake);
  }

  get nextName(): string {
    const { name } = this.definition;
    return this.workers.length === 0 ? name : `${name}/${this.workers.length + 1}`;
  }

  /** Whether any copy has a run in progress, which the shutdown would have to wait for. */
  get isActive(): boolean {
    return this.#all.some(({ attempt }) => attempt);
  }

  add(): Worker {
    const worker = new Worker(this.#needs, this.nextName, this.definition, this.intake);
    this.workers.push(worker);
    return worker;
  }

  /** Stops copies that were removed from {@link workers}. A shutdown that begins meanwhile still waits for them. */
  async dismiss(workers: readonly Worker[]): Promise<Failure | undefined> {
    for (const worker of workers) this.#leaving.add(worker);
    const failure = await stopAll(workers);
    for (const worker of workers) this.#leaving.delete(worker);
    return failure;
  }

  /**
   * Stops every copy for the app's shutdown, and resolves to the first failure. Later calls return the same promise.
   */
  end(): Promise<Failure | undefined> {
    this.askedToEndAt = Math.min(this.askedToEndAt, performance.now());
    this.#ending ??= stopAll(this.#all);
    return this.#ending;
  }

  /** Called when {@link end} has timed out. Kills or abandons the runs that are still going. */
  expire(): void {
    for (const worker of this.#all) worker.attempt?.expire();
  }

  get #state(): IntakeState {
    const all = this.#all;
    if (all.every(({ state }) => shownAs(state) === 'idle')) return 'idle';
    if (all.every(({ hasEnded }) => hasEnded)) return 'closed';
    return all.every(({ isClosed }) => isClosed) ? 'closing' : 'open';
  }

  get #all(): Worker[] {
    return [...this.workers, ...this.#leaving];
  }
}

function intakeNameOf({ name, settings, ownIntake }: WorkerDefinition): string {
  return ownIntake ?? `${isSchedule(settings) ? 'schedule' : 'worker'}:${name}`;
}

async function stopAll(workers: readonly Worker[]): Promise<Failure | undefined> {
  for (const worker of workers) worker.dismiss();
  const failures = await Promise.all(workers.map((worker) => worker.end()));
  return failures.find((failure) => failure);
}
