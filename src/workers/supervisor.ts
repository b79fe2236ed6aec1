import { onAbort, settleAll } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import {
  HOOK_OPTIONS,
  RESTART,
  type Hook,
  type HookContext,
  type RestartOptions,
  type WorkerOptions,
} from '../common/hooks.js';
import { oneOf, readOptions, text, whole } from '../common/options.js';
import { listOf } from '../common/text.js';
import type { Component } from '../lifecycle/component.js';
import type { Engine } from '../lifecycle/engine.js';
import type { WorkerContext, WorkerFunction, WorkerHandle } from './context.js';
import { every } from './every.js';
import { Group, type Strategy } from './group.js';
import { planHalts } from './halt-plan.js';
import { Job } from './job.js';
import type { Member } from './member.js';
import { toWorkerFunction, type Runnable } from './runnable.js';
import type { Worker } from './worker.js';

export interface WorkerSpec<Handle = unknown> extends WorkerOptions {
  name: string;
  run: WorkerFunction | Runnable<Handle>;
}

export interface GroupSpec extends RestartOptions {
  name: string;
  /** Default: `'one-for-one'`. */
  strategy?: Strategy;
}

/** The app's workers. Inject it anywhere. */
export class Supervisor {
  /** @internal */
  readonly root: Group;
  readonly #engine: Engine;
  readonly #enabled: boolean;
  readonly #members: Map<string, Member> = new Map();
  readonly #jobs: Map<string, Job> = new Map();
  /** Jobs that were removed and are still ending. */
  readonly #leaving: Set<Job> = new Set();
  /** Whether the start hooks are over, so that a worker that is added begins at once. */
  #open: boolean = false;

  /** @internal */
  constructor(engine: Engine, enabled: boolean) {
    this.#engine = engine;
    this.#enabled = enabled;
    this.root = new Group('root', 'one-for-one', {}, engine);
    onAbort(engine.status.draining, () => this.#drain());
    onAbort(engine.status.over, () =>
      this.#members.forEach((member) => member.state === 'running' && member.move('stopped')),
    );
  }

  /**
   * Adds a worker. It begins once the start hooks have finished, and ends after the drain, before any shutdown hook.
   *
   * @example supervisor.add({ name: 'proxy', run: childProcess('envoy', ['-c', 'envoy.yaml']), restart: 'always' });
   */
  add<Handle>(spec: WorkerSpec<Handle>): WorkerHandle {
    const place = 'supervisor.add()';
    const { run, ...settings } = readOptions(spec, { ...HOOK_OPTIONS.background, run: toWorkerFunction }, place);
    const name = text(settings.name, `Option "name" of ${place}`);
    const work = toWorkerFunction(run, `Option "run" of ${place}`);
    this.#refuseWhenStopping(`${name} cannot be added`);
    const group = this.#groupOf(settings.group, name);
    const job = new Job(name, settings, work, false, this.#engine);
    const first = this.#register(job);
    group.add(first);
    if (this.#open) this.#launch(job);
    return first;
  }

  /** Adds a group, which workers and other groups join by naming it in their `group` option. */
  group(spec: GroupSpec): WorkerHandle {
    const schema = { ...RESTART, name: text, strategy: oneOf('one-for-one', 'one-for-all', 'rest-for-one') };
    const { strategy = 'one-for-one', ...settings } = readOptions(spec, schema, 'supervisor.group()');
    const name = text(settings.name, 'Option "name" of supervisor.group()');
    this.#refuseWhenStopping(`${name} cannot be added`);
    this.#refuseTaken(name);
    const group = new Group(name, strategy, settings, this.#engine);
    this.#join(group);
    this.#members.set(name, group);
    if (this.#open) group.move('running');
    return group;
  }

  /** Ends a worker with all its copies, or a group with all its members, and forgets it. Rejects if that goes wrong. */
  async remove(name: string): Promise<void> {
    const job = this.#jobs.get(name);
    if (job) {
      this.#jobs.delete(name);
      this.#leaving.add(job);
      return this.#shrink(job, 0).finally(() => this.#leaving.delete(job));
    }
    const group = this.#find(name, (member) => member instanceof Group) as Group;
    group.retire();
    try {
      for (const { name: inner } of group.members.toReversed()) {
        if (this.#jobs.has(inner) || this.#members.get(inner) instanceof Group) await this.remove(inner);
      }
    } finally {
      group.parent?.remove(group);
      this.#members.delete(name);
      group.move('stopped');
    }
  }

  /** Runs `copies` of a worker, named `name`, `name/2` and so on. Resolves when those beyond that number have ended. */
  async scale(name: string, copies: number): Promise<void> {
    const job = this.#jobs.get(name);
    if (!job) throw unknown('worker', name, this.#jobs.keys());
    whole(0, 100_000)(copies, `The number of copies of ${name}`);
    if (copies > job.copies.length) this.#refuseWhenStopping(`${name} cannot be scaled up`);
    while (job.copies.length < copies) {
      if (job.copies.length > 0) this.#refuseTaken(job.copyName(job.copies.length));
      const copy = job.addCopy();
      this.#members.set(copy.name, copy);
      if (job.launched || !job.owned) this.#join(copy);
    }
    if (job.launched) this.#launch(job);
    await this.#shrink(job, copies);
  }

  /** A worker, a copy or a group, by its name. */
  get(name: string): WorkerHandle {
    return this.#find(name, () => true);
  }

  /** Every worker, copy and group, in the order in which they were added. */
  list(): WorkerHandle[] {
    return [...this.#members.values()];
  }

  /**
   * Turns a provider's `@Background` or `@Every` method into the hooks that begin and end it.
   *
   * @internal
   */
  adopt(hook: Hook, component: Component): Hook[] {
    const { interval } = hook.settings;
    const method: WorkerFunction = (context: WorkerContext) =>
      hook.run(component.instance, context as unknown as HookContext);
    const job = new Job(
      hook.name,
      hook.settings,
      interval === undefined ? method : every(interval, method),
      true,
      this.#engine,
    );
    this.#register(job);
    if (!this.#enabled) return [];
    const launch = (): void => {
      for (const copy of job.copies) this.#join(copy);
      this.#launch(job);
    };
    return [job.launchHook(launch), job.haltHook()];
  }

  /**
   * Begins the workers that were added during the start, and waits for those with a `readyTimeout`.
   *
   * @internal
   */
  async launch(): Promise<void> {
    if (!this.#enabled) return;
    this.#open = true;
    for (const member of this.#members.values())
      if (member instanceof Group && member.state === 'idle') member.move('running');
    const launches = [...this.#jobs.values()]
      .filter((job) => !job.owned)
      .map(async (job) => {
        const hook = job.launchHook(() => this.#launch(job));
        const result = await this.#engine.runner.run(undefined, hook, hook.settings.timeout ?? Infinity);
        if ('error' in result) throw result.error;
      });
    await Promise.all(launches);
  }

  #register(job: Job): Worker {
    this.#refuseTaken(job.name);
    this.#jobs.set(job.name, job);
    const first = job.addCopy();
    this.#members.set(job.name, first);
    return first;
  }

  #join(member: Member): void {
    this.#groupOf(member.settings.group, member.name).add(member);
  }

  #launch(job: Job): void {
    job.launched = true;
    for (const copy of job.copies) if (copy.state === 'idle' && (copy.parent as Group).open) void copy.begin();
  }

  async #shrink(job: Job, copies: number): Promise<void> {
    const extra = job.copies.splice(copies);
    for (const copy of extra) (copy.parent as Group | undefined)?.remove(copy);
    for (const copy of extra) this.#members.delete(copy.name);
    await settleAll(extra.map((copy) => job.dismiss(copy)));
  }

  /** Nothing restarts from here on, and the workers that no provider owns get their place in the shutdown. */
  #drain(): void {
    for (const member of this.#members.values()) member.retire();
    for (const job of this.#jobs.values()) job.drain();
    const halts = planHalts(this.root, this.#jobs, this.#leaving);
    if (halts) this.#engine.onShutdown(halts);
  }

  #groupOf(name: string | undefined, joiner: string): Group {
    const group = name === undefined ? this.root : this.#members.get(name);
    if (group instanceof Group && !group.retired) return group;
    throw new TidewellError(
      'TIDEWELL_UNKNOWN_NAME',
      `${joiner} is to join the group ${String(name)}, which ${group instanceof Group ? 'has ended' : 'does not exist'}. ` +
        'Add it with supervisor.group() first, in a constructor or a start hook.',
    );
  }

  #find(name: string, fits: (member: Member) => boolean): Member {
    const member = this.#members.get(name);
    if (member && fits(member)) return member;
    throw unknown(
      'worker or group',
      name,
      [...this.#members.values()]
        .filter((other) => fits(other) || this.#jobs.has(other.name))
        .map((other) => other.name),
    );
  }

  #refuseTaken(name: string): void {
    if (!this.#members.has(name) && !this.#jobs.has(name)) return;
    throw new TidewellError(
      'TIDEWELL_DUPLICATE_NAME',
      `There is already a worker or group named ${name}. Choose another name, or remove that one.`,
    );
  }

  #refuseWhenStopping(what: string): void {
    const { status } = this.#engine;
    if (status.goingDown)
      throw status.wrongState(what, 'For one-off work that the drain waits for, use lifecycle.track().');
  }
}

function unknown(what: string, name: string, known: Iterable<string>): TidewellError {
  return new TidewellError(
    'TIDEWELL_UNKNOWN_NAME',
    `There is no ${what} named ${name}. There are: ${listOf(known) || 'none'}.`,
  );
}
