import type { Failure } from '../common/errors.js';
import { Worker, type WorkerDefinition, type WorkerNeeds } from './tree/worker.js';

/** A declared worker's copies, which the app begins and ends together. */
export class Copies {
  readonly definition: WorkerDefinition;
  readonly workers: Worker[] = [];
  /** Whether its time to begin has come. */
  begun: boolean = false;
  readonly #needs: WorkerNeeds;
  /** Copies that were removed and are still ending. */
  readonly #leaving: Set<Worker> = new Set();
  #ending: Promise<Failure | undefined> | undefined;

  constructor(needs: WorkerNeeds, definition: WorkerDefinition) {
    this.#needs = needs;
    this.definition = definition;
  }

  get nextName(): string {
    const { name } = this.definition;
    return this.workers.length === 0 ? name : `${name}/${this.workers.length + 1}`;
  }

  /** Whether a stop has anything of it to wait for. */
  get isActive(): boolean {
    return this.#all.some(({ attempt }) => attempt);
  }

  add(): Worker {
    const worker = new Worker(this.#needs, this.nextName, this.definition);
    this.workers.push(worker);
    return worker;
  }

  /** Ends copies that have left {@link workers}. A stop that begins meanwhile waits for them. */
  async dismiss(workers: readonly Worker[]): Promise<Failure | undefined> {
    for (const worker of workers) this.#leaving.add(worker);
    const failure = await stopAll(workers);
    for (const worker of workers) this.#leaving.delete(worker);
    return failure;
  }

  /** Ends every copy for the app's stop. Whoever asks later gets the same answer. */
  end(): Promise<Failure | undefined> {
    this.#ending ??= stopAll(this.#all);
    return this.#ending;
  }

  /** Says that the time for {@link end} is up. */
  expire(): void {
    for (const worker of this.#all) worker.attempt?.expire();
  }

  get #all(): Worker[] {
    return [...this.workers, ...this.#leaving];
  }
}

async function stopAll(workers: readonly Worker[]): Promise<Failure | undefined> {
  for (const worker of workers) worker.dismiss();
  const failures = await Promise.all(workers.map((worker) => worker.end()));
  return failures.find((failure) => failure);
}
