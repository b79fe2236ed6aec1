import type { Failure } from '../../common/errors.js';
import { unknownName } from '../../common/unknown-name.js';
import type { Cut } from '../state/events.js';
import { RunningIntake, type CloseOn, type IntakeNeeds, type IntakeSource } from './intake.js';
import type { OpenWork } from './work.js';

/** The app's intakes, by name. */
export class IntakeRegistry implements OpenWork {
  readonly #needs: IntakeNeeds;
  readonly #byName: Map<string, RunningIntake> = new Map();
  /** The kinds that have been opened or closed. One that is added later follows at once. */
  readonly #reached: Map<CloseOn, 'open' | 'closed'> = new Map();

  constructor(needs: IntakeNeeds) {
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
    this.remove(intake);
    intake.name = this.freeName(name);
    this.#byName.set(intake.name, intake);
  }

  freeName(wanted: string): string {
    let name = wanted;
    for (let number = 2; this.has(name); number++) name = `${wanted}#${number}`;
    return name;
  }

  remove(intake: RunningIntake): void {
    if (this.#byName.get(intake.name) === intake) this.#byName.delete(intake.name);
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
