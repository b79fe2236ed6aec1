import { TidewellError } from '../common/errors.js';
import { unknownName } from '../common/unknown-name.js';
import type { Copies } from './copies.js';
import { Group } from './tree/group.js';
import type { Member } from './tree/member.js';
import type { Worker } from './tree/worker.js';

/** Of the added workers that ended by themselves, this many are remembered. */
const REMEMBERED: number = 1000;

/** Knows the app's workers and groups by name. */
export class WorkerRegistry {
  /** Workers that were removed and are still ending. */
  readonly leaving: Set<Copies> = new Set();
  readonly #members: Map<string, Member> = new Map();
  readonly #declared: Map<string, Copies> = new Map();
  readonly #copiesOf: WeakMap<Member, Copies> = new WeakMap();
  /** Added workers that have ended by themselves, oldest first. */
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

  /** What `remove` takes: a worker with all its copies, or a group. */
  getRemovable(name: string): Copies | Group {
    const member = this.#members.get(name);
    const found = member instanceof Group ? member : this.#declared.get(name);
    if (found) return found;
    const groups = this.members.filter((other) => other instanceof Group).map((group) => group.name);
    throw unknownName('worker or group', name, [...this.#declared.keys(), ...groups]);
  }

  /** The group that a worker or group with these settings is to join, if any. */
  groupFor({ name, settings }: Pick<Member, 'name' | 'settings'>): Group | undefined {
    if (settings.group === undefined) return undefined;
    const group = this.#members.get(settings.group);
    if (group instanceof Group && !group.isClosed) return group;
    const advice =
      group instanceof Group
        ? 'has ended. Start that first'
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

  /** Frees the name of a worker, though not those of its copies. */
  undeclare(copies: Copies): void {
    this.#declared.delete(copies.definition.name);
    copies.hide();
    this.#retired.delete(copies);
  }

  /** Notes that a worker has ended by itself. If that is one too many, it forgets the oldest, and gives its copies. */
  retire(worker: Worker): readonly Worker[] {
    const copies = this.copiesOf(worker);
    if (copies.definition.component) return [];
    this.#retired.delete(copies);
    this.#retired.add(copies);
    if (this.#retired.size <= REMEMBERED) return [];

    const oldest = this.#retired.values().next().value as Copies;
    this.#retired.delete(oldest);
    // It may have been started again, or have copies that still run.
    if (!oldest.workers.every(({ hasEnded }) => hasEnded)) return [];
    this.undeclare(oldest);
    for (const copy of oldest.workers) this.forgetMember(copy);
    return oldest.workers;
  }

  #refuseTaken(name: string): void {
    if (!this.#members.has(name) && !this.#declared.has(name)) return;
    throw new TidewellError(
      'TIDEWELL_DUPLICATE_NAME',
      `There is already a worker or group named ${name}. Choose another name, or remove that one.`,
    );
  }
}
