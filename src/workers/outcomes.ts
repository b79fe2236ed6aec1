import type { Failure } from '../common/errors.js';
import type { WorkerRegistry } from './registry.js';
import type { Member } from './tree/member.js';
import { Worker } from './tree/worker.js';

/** A failing worker or group, with its error. */
export interface Trouble extends Failure {
  readonly name: string;
}

/** A worker with this many restarts in its `within` window degrades readiness while it is between runs. */
const KEEPS_FAILING: number = 3;

/** Tracks worker failures, for the readiness report and the exit code. */
export class Outcomes {
  /** The names of the jobs that the shutdown interrupted or kept from starting. */
  readonly jobsCutShort: string[] = [];
  readonly #registry: WorkerRegistry;
  readonly #givenUp: WeakMap<Member, Trouble> = new WeakMap();
  /** The first permanently failed worker and job that the registry evicted. Kept so that eviction hides no failure. */
  readonly #forgotten: { worker?: Trouble; job?: Trouble } = {};

  constructor(registry: WorkerRegistry) {
    this.#registry = registry;
  }

  /** Records that a worker ended on its own and will not restart. `failure` is set if it failed. */
  retired(worker: Worker, failure: Failure | undefined): void {
    if (failure) this.#givenUp.set(worker, { name: worker.name, ...failure });
    for (const forgotten of this.#registry.retire(worker)) {
      const trouble = this.#givenUpWith(forgotten);
      this.#forgotten.worker ??= trouble;
      if (forgotten.settings.once) this.#forgotten.job ??= trouble;
    }
  }

  /** Returns the workers and groups that make readiness `degraded`. */
  troubles(): Trouble[] {
    return this.#registry.members.filter(isDown).map(({ name, lastError }) => ({ name, error: lastError }));
  }

  /** The first worker that failed permanently and has not been removed or started again since. */
  get givenUp(): Trouble | undefined {
    return this.#forgotten.worker ?? this.#registry.members.flatMap((member) => this.#givenUpWith(member) ?? [])[0];
  }

  /** The jobs that failed permanently and have not been removed or started again since. */
  get failedJobs(): Trouble[] {
    const jobs = this.#registry.members.filter(({ settings }) => settings.once);
    return [this.#forgotten.job, ...jobs.map((job) => this.#givenUpWith(job))].filter((trouble) => !!trouble);
  }

  #givenUpWith(member: Member): Trouble | undefined {
    return member.state === 'failed' ? this.#givenUp.get(member) : undefined;
  }
}

function isDown(member: Member): boolean {
  if (member.state === 'failed') return true;
  // A worker that restarts forever never reaches `failed`, so it is reported during each backoff instead.
  const isNeverGivenUp = member.settings.maxRestarts === Infinity && !member.critical;
  const isBetweenRuns = member.state === 'backoff' || member.state === 'starting';
  if (member.state === 'backoff' && isNeverGivenUp) return true;
  if (isBetweenRuns && member.lastError !== undefined && member.limit.recent >= KEEPS_FAILING) return true;
  return member instanceof Worker && member.tickFailure !== undefined && !member.hasEnded;
}
