import type { AsyncLocalStorage } from 'node:async_hooks';
import type { DependencyContainer } from 'tsyringe';
import { sharedController } from '../../common/async/signals.js';
import { begin, complete, type Pending, type Steps } from '../../common/async/steps.js';
import { abortReason, TidewellError, type Failure } from '../../common/errors.js';
import { isToken, nameOf, type Token } from '../../common/tokens.js';
import type { Container } from '../../container/container.js';
import type { Instance } from '../../container/instances/instance.js';
import type { Linked } from '../../container/resolve/link.js';
import { DOWN, joinCycles, reachable, schedule, type Component, type Work } from '../../lifecycle/index.js';
import { ScopeHooks, type AppParts, type HookFailure } from './scope-hooks.js';
import { notReady, ScopeInstances } from './scope-instances.js';

/** One unit of work, such as a request, with its own instances of the request-scoped providers. */
export interface Scope {
  /** Constructs and starts the scope's instance of a provider, dependencies first. For a singleton, returns the app's instance. */
  resolve<T>(token: Token<T>): Promise<T>;
  /** A tsyringe child container with the scope's and the app's instances. Instances that it creates stop with the scope. */
  readonly container: DependencyContainer;
  /** Aborts when the scope ends, before its providers stop. If the scope's work fails, or a stop runs out of time, the abort reason is that error. */
  readonly signal: AbortSignal;
}

export interface ScopeNeeds {
  readonly app: AppParts;
  readonly container: Container;
  readonly storage: AsyncLocalStorage<OpenScope | undefined>;
}

const NO_NAME = (): string => '';
const NO_VALUES: ReadonlyMap<Token, unknown> = new Map();

/** The implementation of {@link Scope}. It costs almost nothing until a provider is resolved. */
export class OpenScope implements Scope {
  state: 'open' | 'stopping' | 'ended' = 'open';
  /** The abort reason, if the app's stop cut this scope before it ended by itself. */
  cutBy: Error | undefined;
  /** The enclosing request's scope, if any. A request's own scope points to itself. */
  ofRequest: OpenScope | undefined;
  readonly #needs: ScopeNeeds;
  #describe: () => string;
  #values: ReadonlyMap<Token, unknown>;
  #instances: ScopeInstances | undefined;
  #hooks: ScopeHooks | undefined;
  /** The promise of each instance's async start, so that concurrent callers wait for the same start. */
  readonly #starts: Map<Component, Promise<unknown>> = new Map();
  #work: Work | undefined;
  #controller: AbortController | undefined;
  #failure: Failure | undefined;
  #ending: Promise<readonly HookFailure[]> | undefined;

  /** `describe` returns the scope's name for reports. */
  constructor(needs: ScopeNeeds, values: ReadonlyMap<Token, unknown>, describe: () => string) {
    this.#needs = needs;
    this.#values = values;
    this.#describe = describe;
  }

  get container(): DependencyContainer {
    return this.#own('scope.container').tsyringe.container;
  }

  /** The signal is created on first use, because it costs more than the rest of a scope. */
  get signal(): AbortSignal {
    this.#controller ??= sharedController();
    if (this.state !== 'open') this.#abort();
    return this.#controller.signal;
  }

  /** Whether ending the scope has hooks to run or async factories to wait for. */
  get hasHooks(): boolean {
    const instances = this.#instances;
    return (
      !!instances &&
      (instances.isConstructing || instances.all.some(({ hooks, factory }) => hooks.length > 0 || factory))
    );
  }

  enter<T>(work: () => T): T {
    return this.#needs.storage.run(this, work);
  }

  /** Re-enters this request's scope, unless the caller is already in it, or in an open scope nested in the same request. */
  resume<T>(work: () => T): T {
    const current = this.#needs.storage.getStore();
    const isOwn = current === this || (current?.ofRequest === this && current.state === 'open');
    return isOwn ? work() : this.enter(work);
  }

  /** Registers the scope as work, so that the app's stop waits for it. */
  track(): Work {
    const { work } = this.#needs.app;
    if (!this.#work) {
      this.#work = work.begin(this.#describe());
      this.#work.onCut = (reason) => this.#cut(reason);
    }
    return this.#work;
  }

  resolve<T>(token: Token<T>): Promise<T> {
    return this.enter(() => this.#resolve(token)) as Promise<T>;
  }

  /** Returns a provider's instance synchronously, for the proxy injected into a singleton, which cannot await. */
  use(node: Linked): unknown {
    const instances = this.#own(nameOf(node.binding.token));
    const instance = instances.of(node);
    if (instance.state === 'started') return instance.instance;
    const value = instances.makeNow(instance);
    this.#requireStarted([instance]);
    return value;
  }

  /** Stops the scope's providers, and resolves to every hook failure in the scope. Returns undefined if there are no hooks. */
  end(failure: Failure | undefined): Promise<readonly HookFailure[]> | undefined {
    if (this.state !== 'open') return this.#ending;
    this.state = 'stopping';
    this.#failure = failure;
    this.#abort();
    if (this.hasHooks) this.#ending = this.enter(() => this.#stop(failure));
    else this.#release();
    return this.#ending;
  }

  #abort(): void {
    const controller = this.#controller;
    if (controller) this.enter(() => controller.abort(this.#failure?.error ?? abortReason('The scope has ended')));
  }

  async #resolve(token: Token): Promise<unknown> {
    const { container } = this.#needs;
    const instances = this.#own(nameOf(token));
    const [entry, another] = container.catalogue.listed(token);
    if (entry?.scoped && !another) {
      const instance = instances.of(entry.scoped);
      const bringingUp = this.#bringUp(instances, [instance]);
      if (bringingUp) await bringingUp;
      return instance.instance;
    }
    if (this.#values.has(token)) return this.#values.get(token);
    if (entry || !isToken(token) || !instances.tsyringe.mayResolve(token)) return container.get(token);
    const { value, used } = instances.tsyringe.resolve(token);
    await this.#bringUp(instances, used);
    return value;
  }

  #own(name: string): ScopeInstances {
    if (this.state === 'ended') throw hasEnded(name);
    this.#instances ??= new ScopeInstances({
      container: this.#needs.container,
      values: this.#values,
      beforeAdding: (added) => {
        if (this.state !== 'open') throw hasEnded(added);
        this.track();
      },
      requireStarted: (instances) => this.#requireStarted(instances),
      runFactory: (instance, construct) => this.#ownHooks().runFactory(instance, construct),
    });
    return this.#instances;
  }

  #ownHooks(): ScopeHooks {
    this.#hooks ??= new ScopeHooks(this.#needs.app);
    return this.#hooks;
  }

  #requireStarted(wanted: readonly Instance[]): void {
    const needed = reachable<Component>(wanted, DOWN);
    for (const { state, name, failure, hooks } of needed) {
      if (failure) throw failure.error;
      if (state !== 'started' && hooks.some(({ kind }) => kind === 'start')) throw notReady(name, 'its start hook');
    }
    for (const component of needed) component.state = 'started';
  }

  /** Constructs and starts the instances. Returns a promise only if there is an async factory or a start hook to wait for. */
  #bringUp(instances: ScopeInstances, wanted: readonly Instance[]): Promise<void> | undefined {
    if (wanted.every(({ state }) => state === 'started')) return undefined;
    const needed = [...instances.neededFor(wanted)];
    const isMade = needed.every((instance) => instance.makeNow() === undefined);
    // Check for start hooks only now, because a factory's result may turn out to have one.
    if (!isMade || needed.some((instance) => instance.has('start')))
      return complete(this.#constructAndStart(instances, wanted, isMade));
    for (const instance of needed) instance.state = 'started';
    return undefined;
  }

  *#constructAndStart(instances: ScopeInstances, wanted: readonly Instance[], isMade: boolean): Steps {
    if (!isMade) yield* this.#along(instances, wanted, (instance) => instances.construct(instance));
    joinCycles(instances.all);
    yield* this.#along(instances, wanted, (instance) => this.#start(instance));
  }

  /** Visits `wanted` and their dependencies, dependencies first, and rejects if any of them has failed. */
  *#along(instances: ScopeInstances, wanted: readonly Instance[], visit: (instance: Instance) => Pending): Steps {
    const needed = instances.neededFor(wanted);
    const take = (instance: Instance): Pending => {
      if (!needed.has(instance) || this.state !== 'open') return undefined;
      instance.failure ??= instance.dependencies.find(({ failure }) => failure)?.failure;
      return instance.failure ? undefined : visit(instance);
    };
    if (needed.size === 1) {
      yield take(wanted[0] as Instance);
    } else {
      // The graph is copied, as another resolve() may add to it meanwhile.
      const next = instances.all.map(({ dependents }) => [...dependents] as Instance[]);
      yield schedule([...instances.all], ({ index }) => next[index] ?? [], take);
    }
    for (const { failure } of needed) if (failure) throw failure.error;
    if (this.state !== 'open') throw hasEnded(nameOfFirst(wanted));
  }

  #start(instance: Instance): Pending {
    if (instance.state !== 'constructed') return this.#starts.get(instance);
    const start = begin(this.#ownHooks().start(instance));
    if (start) this.#starts.set(instance, start);
    return start;
  }

  async #stop(failure: Failure | undefined): Promise<readonly HookFailure[]> {
    const { all, constructions } = this.#instances as ScopeInstances;
    // A construction or start begun by a proxy or an unawaited resolve() may still acquire resources, so wait for it.
    const isStarting = constructions.length > 0 || all.some(({ state }) => state === 'starting');
    if (isStarting) await Promise.all([...this.#starts.values(), ...constructions]);
    const hooks = this.#ownHooks();
    hooks.failure = failure ?? hooks.failure;
    await hooks.stop(all);
    this.#release();
    return hooks.failed;
  }

  /** Drops the scope's references. A timer created in the scope keeps this object alive, and must not retain its instances too. */
  #release(): void {
    this.state = 'ended';
    this.#instances = undefined;
    this.#hooks = undefined;
    this.#values = NO_VALUES;
    this.#describe = NO_NAME;
    this.#starts.clear();
    this.#work?.end();
  }

  /** Called when the drain times out. Ends the scope, so that its resources are released before the app's providers stop. */
  #cut(error: Error): void {
    if (this.state !== 'open') return;
    this.cutBy = error;
    const { work } = this.#needs.app;
    void work.add(this.#describe(), 'stop').during(() => this.end({ error }));
  }
}

function nameOfFirst(instances: readonly Instance[]): string {
  return instances[0]?.name ?? 'A provider';
}

function hasEnded(name: string): TidewellError {
  return new TidewellError(
    'TIDEWELL_NO_SCOPE',
    `${name} was used after the end of its scope. Await that work in the scope, or run it in a new scope with scopes.run().`,
  );
}
