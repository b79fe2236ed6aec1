import type { Failure } from '../common/errors.js';
import type { IntakeState } from '../common/events.js';
import { rulesIn } from '../common/options/intake-rules.js';
import type { RunningIntake } from '../lifecycle/index.js';
import { shownAs } from './tree/states.js';
import { isSchedule, Worker, type WorkerDefinition, type WorkerNeeds } from './tree/worker.js';

/** A declared worker's copies, which the app begins and ends together. */
export class Copies {
  readonly definition: WorkerDefinition;
  readonly workers: Worker[] = [];
  readonly intake: RunningIntake;
  /** When the stop told it to end, on the clock of `performance.now()`. */
  askedToEndAt: number = Infinity;
  /** Whether its time to begin has come. */
  begun: boolean = false;
  readonly #needs: WorkerNeeds;
  /** Copies that were removed and are still ending. */
  readonly #leaving: Set<Worker> = new Set();
  #ending: Promise<Failure | undefined> | undefined;

  constructor(needs: WorkerNeeds, definition: WorkerDefinition) {
    this.#needs = needs;
    this.definition = definition;
    const name = intakeNameOf(definition);
    this.intake = needs.intakes.create({
      name,
      closeOn: 'owner',
      // An event source may be what resumes the app.
      canBeHeld: definition.ownIntake === undefined,
      // Under `suspend()` a worker keeps running, and waits in `resumed()`.
      staysOpenUnder: 'suspend()',
      rules: rulesIn(definition.settings),
      provider: definition.component,
      state: () => this.#state,
      pause: () => Promise.all(this.workers.map((worker) => worker.yieldToHold())),
      resume: () => this.workers.forEach((worker) => worker.takeUp()),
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

  /** Lists its intake, which {@link hide} undoes. */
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

  /** Whether a stop has anything of it to wait for. */
  get isActive(): boolean {
    return this.#all.some(({ attempt }) => attempt);
  }

  add(): Worker {
    const worker = new Worker(this.#needs, this.nextName, this.definition, this.intake);
    this.workers.push(worker);
    return worker;
  }

  /** Ends copies that have left {@link workers}. A stop that begins meanwhile waits for them. */
  async dismiss(workers: readonly Worker[]): Promise<Failure | undefined> {
    for (const worker of workers) this.#leaving.add(worker);
    const failure = await stopAll(workers);
    for (const worker of workers) this.#leaving.delete(worker);
    return failure;
  }

  /** Ends every copy for the app's stop. Whoever asks later gets the same answer. */
  end(): Promise<Failure | undefined> {
    this.askedToEndAt = Math.min(this.askedToEndAt, performance.now());
    this.#ending ??= stopAll(this.#all);
    return this.#ending;
  }

  /** Says that the time for {@link end} is up. */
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
