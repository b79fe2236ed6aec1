import { TidewellError } from '../common/errors.js';
import { unknownName } from '../common/unknown-name.js';
import type { Copies } from './copies.js';
import { Group } from './tree/group.js';
import type { Member } from './tree/member.js';
import type { Worker } from './tree/worker.js';

/** How many finished `supervisor.add()` workers stay in the registry. Beyond this, the oldest is evicted. */
const REMEMBERED: number = 1000;

/** Looks up the app's workers and groups by name. */
export class WorkerRegistry {
  /** Workers that were removed and are still stopping. */
  readonly leaving: Set<Copies> = new Set();
  readonly #members: Map<string, Member> = new Map();
  readonly #declared: Map<string, Copies> = new Map();
  readonly #copiesOf: WeakMap<Member, Copies> = new WeakMap();
  /** Workers from `supervisor.add()` that ended on their own, oldest first. */
  readonly #retired: Set<Copies> = new Set();

  /** Every worker, copy and group, in the order in which they were added. */
  get members(): Member[] {
    return [...this.#members.values()];
  }

  get topMembers(): Member[] {
    return this.members.filter(({ parent }) => !parent);
  }

  get allCopies(): Copies[] {
    return [...this.#declared.values(), ...this.leaving];
  }

  copiesNamed(name: string): Copies | undefined {
    return this.#declared.get(name);
  }

  copiesOf(worker: Member): Copies {
    return this.#copiesOf.get(worker) as Copies;
  }

  has(member: Member): boolean {
    return this.#members.get(member.name) === member;
  }

  get(name: string): Member {
    const member = this.#members.get(name);
    if (member) return member;
    throw unknownName('worker or group', name, this.#members.keys());
  }

  getCopies(name: string): Copies {
    const copies = this.#declared.get(name);
    if (copies) return copies;
    throw unknownName('worker', name, this.#declared.keys());
  }

  /** Looks up the target of `supervisor.remove()`: a worker with all its copies, or a group. */
  getRemovable(name: string): Copies | Group {
    const member = this.#members.get(name);
    const found = member instanceof Group ? member : this.#declared.get(name);
    if (found) return found;
    const groups = this.members.filter((other) => other instanceof Group).map((group) => group.name);
    throw unknownName('worker or group', name, [...this.#declared.keys(), ...groups]);
  }

  /** Returns the group named by the `group` option, if that is set. Throws if the group is unknown or has stopped. */
  groupFor({ name, settings }: Pick<Member, 'name' | 'settings'>): Group | undefined {
    if (settings.group === undefined) return undefined;
    const group = this.#members.get(settings.group);
    if (group instanceof Group && !group.isClosed) return group;
    const advice =
      group instanceof Group
        ? 'has ended. Start the group first'
        : 'does not exist. Add it with supervisor.group() first, in a constructor or a start hook';
    throw new TidewellError(
      'TIDEWELL_UNKNOWN_NAME',
      `${name} is to join the group ${settings.group}, which ${advice}.`,
    );
  }

  addGroup(group: Group): void {
    this.#refuseTaken(group.name);
    this.#members.set(group.name, group);
  }

  declare(copies: Copies): void {
    this.#refuseTaken(copies.definition.name);
    this.#declared.set(copies.definition.name, copies);
  }

  addCopy(copies: Copies): Worker {
    if (copies.workers.length > 0) this.#refuseTaken(copies.nextName);
    const worker = copies.add();
    this.#members.set(worker.name, worker);
    this.#copiesOf.set(worker, copies);
    return worker;
  }

  forgetMember(member: Member): void {
    member.parent?.members.delete(member);
    this.freeName(member);
  }

  freeName(member: Member): void {
    this.#members.delete(member.name);
  }

  /** Removes a worker's declaration and intake. The names of its copies stay taken until {@link freeName} is called. */
  undeclare(copies: Copies): void {
    this.#declared.delete(copies.definition.name);
    copies.hide();
    this.#retired.delete(copies);
  }

  /**
   * Records that a worker ended on its own. Once more than `REMEMBERED` have ended, forgets the one that ended first,
   * and returns that worker with any others that `scale` made from it.
   */
  retire(worker: Worker): readonly Worker[] {
    const copies = this.copiesOf(worker);
    if (copies.definition.component) return [];
    this.#retired.delete(copies);
    this.#retired.add(copies);
    if (this.#retired.size <= REMEMBERED) return [];

    const oldest = this.#retired.values().next().value as Copies;
    this.#retired.delete(oldest);
    // The oldest worker may have been started again, or may have other copies that are still running.
    if (!oldest.workers.every(({ hasEnded }) => hasEnded)) return [];
    this.undeclare(oldest);
    for (const copy of oldest.workers) this.forgetMember(copy);
    return oldest.workers;
  }

  #refuseTaken(name: string): void {
    if (!this.#members.has(name) && !this.#declared.has(name)) return;
    throw new TidewellError(
      'TIDEWELL_DUPLICATE_NAME',
      `There is already a worker or group named ${name}. Choose another name, or remove the existing one first.`,
    );
  }
}
