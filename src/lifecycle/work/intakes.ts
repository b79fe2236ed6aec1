import { settlesWithin } from '../../common/async/waits.js';
import { TidewellError, type Failure } from '../../common/errors.js';
import { formatMs } from '../../common/options/duration.js';
import { unknownName } from '../../common/unknown-name.js';
import type { Cut } from '../state/events.js';
import { RunningIntake, type CloseOn, type IntakeNeeds, type IntakeSource } from './intake.js';
import type { OpenWork } from './work.js';

interface Needs extends IntakeNeeds {
  /** These are told as one is first listed, before it opens, and as it is removed. */
  readonly intakeAdded: (intake: RunningIntake) => void;
  readonly intakeRemoved: (intake: RunningIntake) => void;
}

const SUSPENDED: string = 'the app is suspended';

/** The app's intakes, by name. */
export class IntakeRegistry implements OpenWork {
  readonly #needs: Needs;
  readonly #byName: Map<string, RunningIntake> = new Map();
  /** The kinds that have been opened or closed. One that is added later follows at once. */
  readonly #reached: Map<CloseOn, 'open' | 'closed'> = new Map();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get all(): RunningIntake[] {
    return [...this.#byName.values()];
  }

  /** Whether one is open that stays so through the drain delay. */
  get isListening(): boolean {
    return this.#of('listeners').some(({ state }) => state === 'open');
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  get(name: string): RunningIntake {
    const intake = this.#byName.get(name);
    if (intake) return intake;
    throw unknownName('intake', name, this.#byName.keys());
  }

  /** Makes one that is not listed yet. */
  create(source: IntakeSource): RunningIntake {
    return new RunningIntake(this.#needs, source);
  }

  add(source: IntakeSource): RunningIntake {
    const intake = this.create(source);
    this.list(intake, source.name);
    // Its source is not called before whoever adds it has the intake in hand.
    if (this.#reached.has(source.closeOn)) queueMicrotask(() => this.#catchUp(intake));
    return intake;
  }

  /** Lists it, or renames it. A name that is taken is numbered. */
  list(intake: RunningIntake, name: string): void {
    const { status, intakeAdded } = this.#needs;
    const isRenamed = this.#unlist(intake);
    intake.name = this.freeName(name);
    this.#byName.set(intake.name, intake);
    if (status.suspended && intake.source.canBeHeld) void intake.hold('suspend()', SUSPENDED);
    // A server has its name only once it listens.
    if (!isRenamed || !intake.source.canBeHeld) intakeAdded(intake);
  }

  freeName(wanted: string): string {
    let name = wanted;
    for (let number = 2; this.has(name); number++) name = `${wanted}#${number}`;
    return name;
  }

  remove(intake: RunningIntake): void {
    if (this.#unlist(intake)) this.#needs.intakeRemoved(intake);
  }

  /** Holds all that can be held, and gives an error for each consumer whose running work takes too long to end. */
  async suspend(): Promise<unknown[]> {
    const { settings, status } = this.#needs;
    const errors: unknown[] = [];
    const waits = this.all
      .filter(({ source }) => source.canBeHeld)
      .map(async (intake) => {
        const idle = intake.hold('suspend()', SUSPENDED);
        // A worker's work has the worker's own time.
        if (intake.source.closeOn === 'owner') return;
        const limit = settings.drainTimeout(undefined, settings.shutdownTimeout());
        if ((await settlesWithin(idle, limit, status.draining)) || status.goingDown) return;
        const message = `The work of ${intake.name} did not end within ${formatMs(limit)}. Make it shorter, or raise drainTimeout.`;
        errors.push(new TidewellError('TIDEWELL_TIMEOUT', message));
      });
    await Promise.all(waits);
    return errors;
  }

  resume(): void {
    for (const intake of this.all) intake.release('suspend()', 'the app has resumed');
  }

  async open(kind: CloseOn): Promise<void> {
    this.#reached.set(kind, 'open');
    await Promise.all(this.#of(kind).map((intake) => intake.open()));
  }

  close(kind: CloseOn): void {
    this.#reached.set(kind, 'closed');
    for (const intake of this.#of(kind)) intake.close();
  }

  /** Resolves when the sources that the drain closes have closed, also those that are added meanwhile. */
  async closed(): Promise<void> {
    for (const intake of this.#byName.values()) if (intake.source.closeOn !== 'owner') await intake.closed();
  }

  /** Those that could not be opened, for readiness. */
  troubles(): (Failure & { name: string })[] {
    return this.all.flatMap(({ name, trouble }) => (trouble ? { name, ...trouble } : []));
  }

  unfinished(): Cut[] {
    return this.#drained.flatMap((intake) => intake.unfinished());
  }

  cut(reason: Error): void {
    for (const intake of this.#drained) intake.cut(reason);
  }

  #unlist(intake: RunningIntake): boolean {
    return this.#byName.get(intake.name) === intake && this.#byName.delete(intake.name);
  }

  get #drained(): RunningIntake[] {
    return this.all.filter(({ source }) => source.closeOn !== 'owner');
  }

  #of(kind: CloseOn): RunningIntake[] {
    return this.all.filter(({ source }) => source.closeOn === kind);
  }

  #catchUp(intake: RunningIntake): void {
    if (this.#reached.get(intake.source.closeOn) === 'closed') intake.close();
    else if (!this.#needs.status.goingDown || this.#needs.status.wasReady) void intake.open();
  }
}
