import type { Failure } from '../common/errors.js';
import type { WorkerRegistry } from './registry.js';
import type { Member } from './tree/member.js';
import { Worker } from './tree/worker.js';

/** A worker or group that is not well, and why. */
export interface Trouble extends Failure {
  readonly name: string;
}

/** A worker that has had this many restarts of late keeps failing. */
const KEEPS_FAILING: number = 3;

/** What has gone wrong with the workers, for readiness and for the exit code. */
export class Outcomes {
  /** The names of the jobs that the app's stop did not let finish. */
  readonly jobsCutShort: string[] = [];
  readonly #registry: WorkerRegistry;
  readonly #givenUp: WeakMap<Member, Trouble> = new WeakMap();
  /** The first worker, and the first job, that were given up on and then dropped from the registry to make room. */
  readonly #forgotten: { worker?: Trouble; job?: Trouble } = {};

  constructor(registry: WorkerRegistry) {
    this.#registry = registry;
  }

  /** Notes how a worker ended by itself. */
  retired(worker: Worker, failure: Failure | undefined): void {
    if (failure) this.#givenUp.set(worker, { name: worker.name, ...failure });
    for (const forgotten of this.#registry.retire(worker)) {
      const trouble = this.#givenUpWith(forgotten);
      this.#forgotten.worker ??= trouble;
      if (forgotten.settings.once) this.#forgotten.job ??= trouble;
    }
  }

  /** What makes readiness `degraded`. */
  troubles(): Trouble[] {
    return this.#registry.members.filter(isDown).map(({ name, lastError }) => ({ name, error: lastError }));
  }

  /** A worker that was given up on, and has not been removed or started again. */
  get givenUp(): Trouble | undefined {
    return this.#forgotten.worker ?? this.#registry.members.flatMap((member) => this.#givenUpWith(member) ?? [])[0];
  }

  /** The same, for every job. */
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
  // One that is never given up on would otherwise never show.
  const isNeverGivenUp = member.settings.maxRestarts === Infinity && !member.critical;
  const isBetweenRuns = member.state === 'backoff' || member.state === 'starting';
  if (member.state === 'backoff' && isNeverGivenUp) return true;
  if (isBetweenRuns && member.lastError !== undefined && member.limit.recent >= KEEPS_FAILING) return true;
  return member instanceof Worker && member.tickFailure !== undefined && !member.hasEnded;
}
