import type { Failure } from '../../common/errors.js';
import type { Cut } from '../../common/events.js';
import { unknownName } from '../../common/unknown-name.js';
import { RunningIntake, type IntakeNeeds } from './intake.js';
import type { OpenWork } from './queries.js';
import type { CloseOn, IntakeSource } from './source.js';

interface Needs extends IntakeNeeds {
  readonly intakeAdded: (intake: RunningIntake) => void;
  readonly intakeRemoved: (intake: RunningIntake) => void;
}

/** The app's intakes, by name. */
export class IntakeRegistry implements OpenWork {
  readonly #needs: Needs;
  readonly #byName: Map<string, RunningIntake> = new Map();
  /** Which kinds of intake the app has opened or closed. An intake that is added later catches up at once. */
  readonly #reached: Map<CloseOn, 'open' | 'closed'> = new Map();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get all(): RunningIntake[] {
    return [...this.#byName.values()];
  }

  get size(): number {
    return this.#byName.size;
  }

  /** Whether any listener is open. A listener is an intake that stays open through the drain delay. */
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

  /** Makes an intake without listing it. */
  create(source: IntakeSource): RunningIntake {
    return new RunningIntake(this.#needs, source);
  }

  add(source: IntakeSource): RunningIntake {
    const intake = this.create(source);
    this.list(intake, source.name);
    // The source's `open` may use the intake, so it is called only after `add` has returned.
    if (this.#reached.has(source.closeOn)) queueMicrotask(() => this.#catchUp(intake));
    return intake;
  }

  /** Lists an intake, or renames it. A name that is taken gets a number. */
  list(intake: RunningIntake, name: string): void {
    const { intakeAdded } = this.#needs;
    const isRenamed = this.#unlist(intake);
    intake.name = this.freeName(name);
    this.#byName.set(intake.name, intake);
    // Options match intakes by name, and an intake that listens gets its name late.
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

  async open(kind: CloseOn): Promise<void> {
    this.#reached.set(kind, 'open');
    await Promise.all(this.#of(kind).map((intake) => intake.open()));
  }

  close(kind: CloseOn): void {
    this.#reached.set(kind, 'closed');
    for (const intake of this.#of(kind)) intake.close();
  }

  /** Resolves when every source that the drain closes has closed, including sources that are added meanwhile. */
  async closed(): Promise<void> {
    for (const intake of this.#byName.values()) if (intake.source.closeOn !== 'owner') await intake.closed();
  }

  /** The intakes whose sources could not be opened. */
  troubles(): (Failure & { name: string })[] {
    return this.all.flatMap(({ name, driver: { trouble } }) => (trouble ? { name, ...trouble } : []));
  }

  unfinished(): Cut[] {
    return this.#closedByDrain.flatMap((intake) => intake.unfinished());
  }

  cut(reason: Error): void {
    for (const intake of this.#closedByDrain) intake.cut(reason);
  }

  #unlist(intake: RunningIntake): boolean {
    return this.#byName.get(intake.name) === intake && this.#byName.delete(intake.name);
  }

  get #closedByDrain(): RunningIntake[] {
    return this.all.filter(({ source, outlastsDrain }) => source.closeOn !== 'owner' && !outlastsDrain);
  }

  #of(kind: CloseOn): RunningIntake[] {
    return this.all.filter(({ source }) => source.closeOn === kind);
  }

  #catchUp(intake: RunningIntake): void {
    if (this.#reached.get(intake.source.closeOn) === 'closed') intake.close();
    else if (!this.#needs.status.goingDown || this.#needs.status.wasReady) void intake.open();
  }
}
