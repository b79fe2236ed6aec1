import type { WorkerState } from '../common/events.js';
import { HOOK_OPTIONS, RESTART, type RestartOptions, type WorkerOptions } from '../common/hooks.js';
import { oneOf, readOptions, text, whole, type Check } from '../common/options/checks.js';
import type { WorkerFunction } from './runs/context.js';
import { toWorkerFunction, type Runnable } from './runs/runnable.js';
import type { Member, Strategy } from './tree/member.js';
import { shownAs } from './tree/states.js';
import type { Workers } from './workers.js';

export interface WorkerSpec<Handle = unknown> extends WorkerOptions {
  name: string;
  run: WorkerFunction | Runnable<Handle>;
}

/** A group of workers, for `supervisor.group`. */
export interface GroupSpec extends RestartOptions {
  name: string;
  /** Default: `'one-for-one'`. */
  strategy?: Strategy | undefined;
}

/** A live view of a worker, a copy or a group. */
export interface WorkerHandle {
  readonly name: string;
  readonly state: WorkerState;
  readonly restarts: number;
  readonly lastError: unknown;
  /** Resolves as soon as the worker is in `state`. Rejects if the worker ends in a different state. */
  waitFor(state: WorkerState): Promise<void>;
  /**
   * Starts the worker if it is not running, and resolves once it is. Rejects if the worker fails permanently first, or
   * the app is stopping.
   */
  start(): Promise<void>;
  /**
   * Stops the worker, and resolves when it has ended. This does not count as a failure, and the worker can be started
   * again. Rejects if the worker throws or times out while stopping.
   */
  stop(): Promise<void>;
}

const WORKER_SPEC = { ...HOOK_OPTIONS.background, run: toWorkerFunction };
const GROUP_SPEC = { ...RESTART, name: text, strategy: oneOf('one-for-one', 'one-for-all', 'rest-for-one') };
const STATE: Check<WorkerState> = oneOf('idle', 'starting', 'running', 'backoff', 'stopping', 'stopped', 'failed');

/** Adds, removes, scales and looks up the app's workers. It can be injected anywhere. */
export class Supervisor {
  readonly #workers: Workers;
  readonly #handles: WeakMap<Member, WorkerHandle> = new WeakMap();

  /** @internal */
  constructor(workers: Workers) {
    this.#workers = workers;
  }

  /**
   * Adds a worker. It starts once the start hooks have finished, and stops after the drain, before any shutdown hook.
   *
   * @example supervisor.add({ name: 'proxy', run: childProcess('envoy', ['-c', 'envoy.yaml']), restart: 'always' });
   */
  add<Handle>(spec: WorkerSpec<Handle>): WorkerHandle {
    const place = 'supervisor.add()';
    const { run, ...settings } = readOptions(spec, WORKER_SPEC, place);
    const name = text(settings.name, `Option "name" of ${place}`);
    const work = toWorkerFunction(run, `Option "run" of ${place}`);
    return this.#handleOf(this.#workers.add(name, settings, work));
  }

  /** Adds a group, which workers and other groups join by naming it in their `group` option. */
  group(spec: GroupSpec): WorkerHandle {
    const place = 'supervisor.group()';
    const { strategy = 'one-for-one', ...settings } = readOptions(spec, GROUP_SPEC, place);
    const name = text(settings.name, `Option "name" of ${place}`);
    return this.#handleOf(this.#workers.addGroup(name, strategy, settings));
  }

  /**
   * Stops and unregisters a worker with all its copies, or a group with all its members. Rejects if one of them throws
   * or times out while stopping.
   */
  remove(name: string): Promise<void> {
    return this.#workers.remove(name);
  }

  /**
   * Sets how many copies of a worker run, named `name`, `name/2` and so on. Resolves when surplus copies have stopped.
   */
  async scale(name: string, copies: number): Promise<void> {
    await this.#workers.scale(name, whole(0, 100_000)(copies, `The number of copies of ${name}`));
  }

  /** Returns the worker, copy or group with this name. Throws if there is none. */
  get(name: string): WorkerHandle {
    return this.#handleOf(this.#workers.registry.get(name));
  }

  /** Returns every worker, copy and group, in the order in which they were added. */
  list(): WorkerHandle[] {
    return this.#workers.registry.members.map((member) => this.#handleOf(member));
  }

  #handleOf(member: Member): WorkerHandle {
    const handle = this.#handles.get(member) ?? createHandle(member, this.#workers);
    this.#handles.set(member, handle);
    return handle;
  }
}

function createHandle(member: Member, workers: Workers): WorkerHandle {
  return {
    name: member.name,
    get state() {
      return shownAs(member.state);
    },
    get restarts() {
      return member.restarts;
    },
    get lastError() {
      return member.lastError;
    },
    waitFor: async (state) => member.waitFor(STATE(state, `The state given to waitFor() of ${member.name}`)),
    start: () => workers.start(member),
    stop: () => workers.stop(member),
  };
}
