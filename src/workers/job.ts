import { noop, onAbort, settleAll, within } from '../common/async.js';
import type { Hook, HookSettings } from '../common/hooks.js';
import type { Engine } from '../lifecycle/engine.js';
import type { WorkerFunction } from './context.js';
import { KILL_GRACE, Worker } from './worker.js';

/** A worker as it was declared, with its copies, and the two hooks through which the app begins and ends them. */
export class Job {
  readonly name: string;
  readonly settings: HookSettings;
  /** Whether a provider's turn ends it. Otherwise it ends before every shutdown hook. */
  readonly owned: boolean;
  readonly copies: Worker[] = [];
  launched: boolean = false;
  readonly #work: WorkerFunction;
  readonly #engine: Engine;
  /** Copies that were removed and are still ending. */
  readonly #leaving: Set<Worker> = new Set();
  /** Ends that were asked for at the drain, and are awaited at the job's turn. */
  #early: Promise<unknown> | undefined;

  constructor(name: string, settings: HookSettings, work: WorkerFunction, owned: boolean, engine: Engine) {
    this.name = name;
    this.settings = settings;
    this.#work = work;
    this.owned = owned;
    this.#engine = engine;
  }

  copyName(index: number): string {
    return index === 0 ? this.name : `${this.name}/${index + 1}`;
  }

  addCopy(): Worker {
    const copy = new Worker(this.copyName(this.copies.length), this.settings, this.#work, this.#engine);
    this.copies.push(copy);
    return copy;
  }

  /** Ends a copy that has left {@link copies}. A shutdown that begins meanwhile waits for it. */
  async dismiss(copy: Worker): Promise<void> {
    this.#leaving.add(copy);
    copy.retire();
    await copy.end().finally(() => this.#leaving.delete(copy));
  }

  drain(): void {
    if (this.settings.stopOn === 'drain') (this.#early = this.#end()).catch(noop);
  }

  launchHook(launch: () => void): Hook {
    const { readyTimeout } = this.settings;
    const run: Hook['run'] = async (_, { signal }) => {
      launch();
      if (readyTimeout === undefined) return;
      // A worker that was given up on has stopped the app already if it was critical.
      const ready = Promise.all(this.copies.map((copy) => copy.waitFor('running').catch(noop)));
      await within(ready, Infinity, signal);
      signal.throwIfAborted();
    };
    return { kind: 'launch', name: this.name, settings: { timeout: readyTimeout }, run };
  }

  haltHook(): Hook {
    const timeout = (this.settings.timeout ?? this.#engine.runner.settings.hookTimeout) + KILL_GRACE;
    const run: Hook['run'] = (_, { signal }) => {
      onAbort(signal, () => [...this.copies, ...this.#leaving].forEach((copy) => copy.force()));
      return this.#early ?? this.#end();
    };
    return { kind: 'halt', name: this.name, settings: { timeout }, run };
  }

  #end(): Promise<void> {
    return settleAll([...this.copies, ...this.#leaving].map((copy) => copy.end()));
  }
}
