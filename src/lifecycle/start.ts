import { pause } from '../common/async.js';
import { throwProblems, type Problems } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import type { Ending } from './call.js';
import { UP, type Component } from './component.js';
import type { HookResult } from './events.js';
import { HookCall, type Waiting } from './hook-call.js';
import { checkOrders } from './order.js';
import { behind, type Runner } from './runner.js';

const LONGEST_RETRY_DELAY: number = 30_000;

/** A constructor that takes this long earns a place in the timeline. */
const SLOW_CONSTRUCTOR: number = 50;

export interface StartObserver {
  /** A provider has its instance and all its hooks. */
  constructed(component: Component): void;
  failed(name: string, error: unknown): void;
  /** A hook or factory that the rollback gave up on has settled. */
  settledLate(component: Component): void;
}

/** The way up: constructing, and the hooks of the start. It begins nothing once the app is going down. */
export class Start {
  /** Hooks that are between two attempts, for naming a start that runs out of time. */
  readonly retrying: Map<Hook, unknown> = new Map();
  readonly #runner: Runner;
  readonly #observer: StartObserver;

  constructor(runner: Runner, observer: StartObserver) {
    this.#runner = runner;
    this.#observer = observer;
  }

  async construct(): Promise<void> {
    await this.#runner.walk(UP, (component) =>
      this.#runner.status.goingDown ? undefined : this.#construct(component),
    );
    // What a factory's product declares is known only now.
    const problems: Problems = [];
    checkOrders(this.#runner.components, problems);
    throwProblems(problems);
  }

  start(): Promise<void> {
    const { status } = this.#runner;
    this.#runner.expect('start');
    return this.#runner.walk(UP, (component) => {
      if (status.goingDown) return undefined;
      if (component.has('start')) return this.#start(component);
      status.moveProvider(component, 'started');
      return undefined;
    });
  }

  phase(kind: 'launch' | 'ready'): Promise<void> {
    return this.#runner.along(kind, UP, async (component, hooks, waiting) => {
      for (const hook of hooks) {
        if (this.#runner.status.goingDown) return;
        this.#check(await this.#runner.run(component, hook, hook.settings.timeout ?? Infinity, waiting));
      }
    });
  }

  #construct(component: Component): Promise<void> | undefined {
    const began = performance.now();
    let pending: Promise<void> | undefined;
    const hook = (): Hook => ({ kind: 'construct', name: component.name, settings: {}, run: () => pending });
    try {
      pending = component.construct()?.then(() => this.#constructed(component));
      if (!pending) this.#constructed(component);
    } catch (error) {
      this.#check(this.#runner.ledger.record(component, hook(), began, { outcome: 'failed', error }), component);
      return undefined;
    }
    if (pending) {
      const running = this.#runner.run(component, hook(), Infinity, behind(component, UP));
      return running.then((result) => this.#check(result, component));
    }
    const ms = performance.now() - began;
    if (ms >= SLOW_CONSTRUCTOR)
      component.timings = [this.#runner.ledger.timing(component.name, 'construct', 'ok', began, ms)];
    return undefined;
  }

  #constructed(component: Component): void {
    // With no start hook to acquire its resources, the constructor or factory may have.
    if (!component.has('start')) component.owed = component.hooksOf('shutdown');
    this.#runner.status.moveProvider(component, 'constructed');
    if (component.passed) this.#observer.settledLate(component);
    else this.#observer.constructed(component);
  }

  async #start(component: Component): Promise<void> {
    const { status } = this.#runner;
    const waiting: Waiting = behind(component, UP);
    const hooks = component.hooksOf('start');
    status.moveProvider(component, 'starting');
    for (const hook of hooks) {
      if (status.goingDown) return;
      const attempt = (): Promise<Ending> => this.#attempt(component, hook, hook === hooks.at(-1), waiting);
      const attempts = hook.settings.retry ? (): Promise<Ending> => this.#retry(component, hook, attempt) : attempt;
      const result = await this.#runner.run(component, hook, Infinity, waiting, attempts);
      if (result.outcome !== 'ok') return this.#check(result, component);
    }
  }

  /** Success counts whenever it comes, even after a timeout: what started must be stopped. */
  #attempt(component: Component, hook: Hook, last: boolean, waiting: Waiting): Promise<Ending> {
    const call = new HookCall(this.#runner, component, hook, waiting);
    call.onSettled = ({ outcome }) => {
      if (outcome === 'ok' && last) {
        component.owed = component.hooksOf('shutdown');
        this.#runner.status.moveProvider(component, 'started');
      }
      if (component.passed) this.#observer.settledLate(component);
    };
    return call.begin(hook.settings.timeout ?? Infinity);
  }

  async #retry(component: Component, hook: Hook, attempt: () => Promise<Ending>): Promise<Ending> {
    const { status, running } = this.#runner;
    const { attempts = 3, delay = 100 } = hook.settings.retry ?? {};
    for (let count = 1; ; count++) {
      const ending = await attempt();
      if (ending.outcome === 'ok' || count >= attempts || status.goingDown) return ending;
      const delayMs = Math.min(delay * 2 ** Math.min(count - 1, 30), Math.max(delay, LONGEST_RETRY_DELAY));
      const { error } = ending;
      this.retrying.set(hook, error);
      status.events.emit({ type: 'hook:retry', name: hook.name, attempt: count, attempts, delayMs, error });
      // Attempts never overlap, and one that timed out may yet succeed.
      const overdue = [...running].find((entry) => entry.component === component);
      const late = overdue && (await Promise.race([overdue.whenSettled(), pause(Infinity, status.draining)]));
      if (late?.outcome !== 'ok') await pause(delayMs, status.draining);
      this.retrying.delete(hook);
      if (late?.outcome === 'ok') return late;
      if (status.draining.aborted) return overdue && !late ? ending : { outcome: 'skipped' };
    }
  }

  #check({ name, outcome, error }: HookResult, component?: Component): void {
    if (outcome === 'ok' || outcome === 'skipped') return;
    if (component && !component.owed) this.#runner.status.moveProvider(component, 'failed');
    this.#observer.failed(name, error);
  }
}
