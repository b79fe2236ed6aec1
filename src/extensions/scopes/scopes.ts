import { AsyncLocalStorage } from 'node:async_hooks';
import { messageOf, show, TidewellError, type Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { badOption, callable, readOptions, text, type Check } from '../../common/options/checks.js';
import { isToken, nameOf, type Token } from '../../common/tokens.js';
import type { Container } from '../../container/container.js';
import type { Linked } from '../../container/resolve/link.js';
import { stopBefore, type Component } from '../../lifecycle/index.js';
import { OpenScope, type Scope, type ScopeNeeds } from './open-scope.js';
import { scopeOfRequest } from './requests.js';
import type { AppParts, HookFailure } from './scope-hooks.js';

/**
 * Pairs of a token and its value in one scope, for the tokens that modules declare as `{ provide, scope: 'request' }`.
 */
export type ScopeValues = Iterable<readonly [Token, unknown]>;

/** The options of `scopes.run`. */
export interface ScopeOptions {
  /** Pairs of a token and its value in this scope. */
  values?: ScopeValues | undefined;
  /** The name in logs and reports. Default: `'a scope'`. */
  name?: string | undefined;
}

export const VALUES: Check<Map<Token, unknown>> = (value, place) => {
  const pairs =
    typeof value === 'object' && value && Symbol.iterator in value ? [...(value as Iterable<unknown>)] : [value];
  if (pairs.every((pair) => Array.isArray(pair) && pair.length === 2 && isToken(pair[0])))
    return new Map(pairs as [Token, unknown][]);
  throw badOption(place, value, 'pairs of a token and its value, such as [[USER, user]]');
};

/** Opens scopes, in which request-scoped providers live. Inject it anywhere. */
export class Scopes {
  readonly #needs: ScopeNeeds;
  /** The providers whose workers have opened scopes. */
  readonly #ofWorkers: Set<Component> = new Set();

  /** @internal */
  constructor(app: AppParts, container: Container) {
    this.#needs = { app, container, storage: new AsyncLocalStorage() };
    // Before Node 24, an enabled AsyncLocalStorage slows every promise in the process a little.
    app.status.over.addEventListener('abort', () => this.#needs.storage.disable());
    app.extensions.add({ name: 'scopes', beforeShutdownHooks: () => this.#orderWorkers() });
  }

  /** The scope that the calling code runs in, or undefined if there is none or it has ended. */
  get current(): Scope | undefined {
    const scope = this.#needs.storage.getStore();
    return scope?.state === 'ended' ? undefined : scope;
  }

  /**
   * Returns the scope that `requestScope` opened for a request, whatever the async context. Use it in a connection pool's
   * callback, where `current` and a singleton's proxy refer to the request that opened the connection.
   *
   * @example pool.query(sql, () => void scopes.of(request).resolve(Session).then(answer));
   */
  of(request: object): Scope {
    const scope = scopeOfRequest(request);
    if (scope) return scope;
    throw new TidewellError(
      'TIDEWELL_NO_SCOPE',
      'scopes.of() was not given a request that has a scope. Mount requestScope(scopes) before the code that calls scopes.of(), and pass the request object.',
    );
  }

  /**
   * Calls `work` in a new scope, which the app's stop waits for. The scope's providers then stop, and their hooks get any error
   * that `work` threw. The returned promise settles as `work` did, but also rejects if a hook failed.
   *
   * @example await scopes.run(async (scope) => (await scope.resolve(Transaction)).save(order));
   */
  async run<T>(work: (scope: Scope) => T | PromiseLike<T>, options?: ScopeOptions): Promise<T> {
    const { status, origins } = this.#needs.app;
    const { values = new Map<Token, unknown>(), name = 'a scope' } = readOptions(
      options,
      { values: VALUES, name: text },
      'scopes.run()',
    );
    callable(work, 'The first argument of scopes.run()');
    if (status.ended) throw status.wrongState('A scope cannot be opened', 'Track the work that opens it.');
    const scope = this.open(values, () => name);
    scope.ofRequest = this.#needs.storage.getStore()?.ofRequest;
    const piece = scope.track();
    const provider = piece.origin?.options.component;
    if (provider && piece.deadline) this.#ofWorkers.add(provider);
    let result: T;
    try {
      result = await origins.runAsWork(piece, () => scope.enter(() => work(scope)));
    } catch (error) {
      // Hooks treat an undefined `error` as success, so always pass an error.
      this.#log(await scope.end({ error: error ?? new Error(`The scope's function threw ${show(error)}`) }));
      throw error;
    }
    const failed = (await scope.end(undefined)) ?? [];
    if (scope.cutBy) throw scope.cutBy;
    if (failed[0]) throw hookError(failed[0], failed);
    return result;
  }

  /**
   * A worker's scope may outlast the drain, and may resolve any request-scoped provider. So the dependencies of those
   * providers stay open until the worker has ended.
   */
  #orderWorkers(): void {
    const { catalogue } = this.#needs.container;
    for (const component of this.#ofWorkers) stopBefore(component, catalogue.standIns);
  }

  /** @internal */
  get app(): AppParts {
    return this.#needs.app;
  }

  /** @internal */
  get isInRequest(): boolean {
    return this.#needs.storage.getStore()?.ofRequest !== undefined;
  }

  /** @internal */
  outside<T>(work: () => T): T {
    return this.#needs.storage.run(undefined, work);
  }

  /** @internal */
  open(values: ReadonlyMap<Token, unknown>, describe: () => string): OpenScope {
    return new OpenScope(this.#needs, values, describe);
  }

  /**
   * Ends a request's scope, and logs its failed hooks, as there is no caller to report them to.
   *
   * @internal
   */
  end(scope: OpenScope, failure: Failure | undefined, requestName: () => string): void {
    void scope.end(failure)?.then((failed) => this.#log(failed, failure ? undefined : requestName));
  }

  #log(failed: readonly HookFailure[] = [], replied?: () => string): void {
    const { events } = this.#needs.app;
    for (const { hook, error, hanging } of failed) {
      // The failure of a start hook or a factory has reached the caller of resolve().
      if (isOfStart(hook)) continue;
      // A hook that hangs in many scopes is logged only for the first, the tenth, the hundredth and so on.
      if (hanging > 1 && !Number.isInteger(Math.log10(hanging))) continue;
      const source = hanging > 1 ? `${hook.name} (in ${hanging} scopes)` : hook.name;
      events.emit({ type: 'error', source, error, fatal: false, ...(replied && { afterReplyTo: replied() }) });
    }
  }

  /**
   * The current scope's instance of a provider.
   *
   * @internal
   */
  use(node: Linked): unknown {
    const scope = this.#needs.storage.getStore();
    if (scope) return scope.use(node);
    throw new TidewellError(
      'TIDEWELL_NO_SCOPE',
      `${nameOf(node.binding.token)} is request-scoped, and was used outside a scope. Use it within scopes.run(), or mount requestScope(scopes).`,
    );
  }
}

function isOfStart({ kind }: Hook): boolean {
  return kind === 'start' || kind === 'construct';
}

function hookError({ hook, error }: HookFailure, all: readonly HookFailure[]): TidewellError {
  const code = isOfStart(hook) ? 'TIDEWELL_START_FAILED' : 'TIDEWELL_STOP_FAILED';
  const details = { cause: error, errors: all.map((each) => each.error) };
  return new TidewellError(code, `${hook.name} failed in its scope: ${messageOf(error)}`, details);
}
