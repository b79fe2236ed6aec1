import { onAbort } from '../common/async/signals.js';
import { TidewellError, type Failure } from '../common/errors.js';
import type { HookSettings } from '../common/hooks.js';
import { Copies } from './copies.js';
import { Outcomes } from './outcomes.js';
import { WorkerRegistry } from './registry.js';
import type { WorkerFunction } from './runs/context.js';
import { Ticks } from './runs/ticks.js';
import type { WorkerCore } from './runs/worker-core.js';
import { Group, withDescendants } from './tree/group.js';
import type { Member, Strategy } from './tree/member.js';
import { Recovery } from './tree/recovery.js';
import type { RestartHandler, Worker, WorkerDefinition, WorkerNeeds } from './tree/worker.js';
import { WorkerPhases } from './worker-phases.js';

/** The implementation of `Supervisor`: adds, removes, scales, starts and stops workers and groups. */
export class Workers {
  readonly registry: WorkerRegistry = new WorkerRegistry();
  readonly outcomes: Outcomes = new Outcomes(this.registry);
  readonly ticks: Ticks;
  /** The extension that starts and stops the workers with the app. */
  readonly phases: WorkerPhases;
  readonly #core: WorkerCore;
  readonly #workerNeeds: WorkerNeeds;

  /** If `isEnabled` returns false (`workers: false`), workers can still be added and listed, but never run. */
  constructor(core: WorkerCore, { isEnabled }: { isEnabled: () => boolean }) {
    const { registry, outcomes } = this;
    const attempts: WorkerNeeds['attempts'] = new Map();
    const declare = (definition: WorkerDefinition): Copies => this.#declare(definition);
    this.#core = core;
    this.ticks = new Ticks(core);
    this.phases = new WorkerPhases({ ...core, registry, outcomes, isEnabled, declare });
    this.#workerNeeds = { ...core, ticks: this.ticks, attempts, restartHandler: this.#createRestartHandler() };
    onAbort(core.status.termination, () => attempts.forEach((attempt) => attempt.terminate()));
  }

  /** Adds a worker that no provider owns. Only built-in workers pass `ownIntake`: see {@link WorkerDefinition}. */
  add(name: string, settings: HookSettings, work: WorkerFunction, ownIntake?: string): Worker {
    this.#core.status.refuseInStop(`${name} cannot be added`);
    this.registry.groupFor({ name, settings });
    const copies = this.#declare({ name, settings, work, component: undefined, ownIntake });
    this.phases.added(copies);
    return copies.workers[0] as Worker;
  }

  addGroup(name: string, strategy: Strategy, settings: HookSettings): Group {
    this.#core.status.refuseInStop(`${name} cannot be added`);
    const group = new Group(this.#core, name, strategy, settings);
    const parent = this.registry.groupFor(group);
    this.registry.addGroup(group);
    parent?.add(group);
    this.phases.addedGroup(group);
    return group;
  }

  async remove(name: string): Promise<void> {
    const found = this.registry.getRemovable(name);
    const failure = found instanceof Group ? await this.#removeGroup(found) : await this.#removeCopies(found);
    if (failure) throw failure.error;
  }

  async scale(name: string, count: number): Promise<void> {
    const copies = this.registry.getCopies(name);
    if (count > copies.workers.length) {
      this.#core.status.refuseInStop(`${name} cannot be scaled up`);
      if (copies.begun) this.registry.groupFor(copies.definition);
    }
    while (copies.workers.length < count) this.phases.addedCopy(this.registry.addCopy(copies));
    const failure = await this.#shrink(copies, count);
    if (failure) throw failure.error;
  }

  /** Resolves when the member is running or held. If startup has not reached it yet, queues it and resolves at once. */
  async start(member: Member): Promise<void> {
    const { status, abandoned } = this.#core;
    const cannot = `${member.name} cannot be started`;
    status.refuseInStop(cannot);
    if (!this.registry.has(member)) throw wrongState(`${cannot}, because it has been removed. Add it again.`);
    if (abandoned.settling(member.name)) {
      throw wrongState(`${cannot}, because its last run has still not ended. Make it end when its signal aborts.`);
    }
    if (status.goingDown) return;
    if (member.parent?.isClosed)
      throw wrongState(`${cannot}, because its group has ended. Start ${member.parent.name}.`);

    const begun = member instanceof Group ? this.#startGroup(member) : this.#startWorker(member as Worker);
    const states = await Promise.all(
      begun.map((worker) => worker.until((state) => state === 'running' || state === 'held' || worker.hasEnded)),
    );
    const failed = begun[states.indexOf('failed')];
    if (failed) throw failed.lastError;
  }

  async stop(member: Member): Promise<void> {
    member.dismiss();
    const failure = await member.end();
    if (failure) throw failure.error;
  }

  /** Returns the worker if it was launched now, and otherwise an empty list. */
  #startWorker(worker: Worker): Worker[] {
    if (worker.hasEnded) worker.limit.reset();
    return this.phases.startByHand(worker) ? [worker] : [];
  }

  /**
   * Starts a group and its members, except for jobs and members with `autoStart: false`. Returns the launched workers.
   */
  #startGroup(group: Group): Worker[] {
    return withDescendants([group]).flatMap((member) => {
      const { autoStart, once } = member.settings;
      if (!(member instanceof Group)) return autoStart === false || once ? [] : this.#startWorker(member as Worker);
      if (member.move('queue')) member.limit.reset();
      return [];
    });
  }

  #declare(definition: WorkerDefinition): Copies {
    const copies = new Copies(this.#workerNeeds, definition);
    this.registry.declare(copies);
    copies.show();
    this.registry.addCopy(copies);
    return copies;
  }

  async #removeGroup(group: Group): Promise<Failure | undefined> {
    const { registry } = this;
    const members = withDescendants([group]);
    const declared = members.flatMap(({ name }) => registry.copiesNamed(name) ?? []);
    for (const copies of declared) {
      registry.undeclare(copies);
      registry.leaving.add(copies);
    }
    // Only the names are freed. The members stay in their groups, which determine the order in which they stop.
    for (const member of members) registry.freeName(member);
    registry.forgetMember(group);
    group.dismiss();
    const failure = await group.end();
    for (const copies of declared) registry.leaving.delete(copies);
    return failure;
  }

  async #removeCopies(copies: Copies): Promise<Failure | undefined> {
    this.registry.undeclare(copies);
    this.registry.leaving.add(copies);
    const failure = await this.#shrink(copies, 0);
    this.registry.leaving.delete(copies);
    return failure;
  }

  #shrink(copies: Copies, count: number): Promise<Failure | undefined> {
    const extra = copies.workers.splice(count);
    for (const worker of extra) this.registry.forgetMember(worker);
    return copies.dismiss(extra);
  }

  #createRestartHandler(): RestartHandler {
    const { status, providers, engine } = this.#core;
    const recovery = new Recovery({
      status,
      retired: (worker, failure) => this.outcomes.retired(worker, failure),
      failApp({ component, lastError }, name, error) {
        if (component) providers.fail(component, lastError ?? error);
        engine.fail(error, `Worker ${name}`, 'worker failed');
      },
    });
    return {
      ended: (worker, ending) => recovery.ended(worker, ending),
      recalled: (worker, ending) => recovery.recalled(worker, ending),
      tolerates: (worker) => recovery.tolerates(worker),
      jobCutShort: ({ name }) => this.outcomes.jobsCutShort.push(name),
    };
  }
}

function wrongState(message: string): TidewellError {
  return new TidewellError('TIDEWELL_WRONG_STATE', message);
}
