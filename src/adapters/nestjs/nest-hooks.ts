import { attempt } from '../../common/async/promises.js';
import { complete } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import { nestMethodsOf, type NestMethod } from '../../container/read/conventions.js';
import type { MethodHook } from '../../decorators/read-hooks.js';
import { DOWN, UP, type Component } from '../../lifecycle/graph/component.js';
import { reachable } from '../../lifecycle/graph/schedule.js';
import type { Parts } from '../../lifecycle/parts.js';
import type { NestGraph } from './graph.js';

export const CLOSED: string = 'app.close()';

/** A hook within Nest's close ends this much before the deadline, so that the report names it. */
const NAMING_MARGIN: number = 20;

/** One of Nest's hook methods on one object. */
interface Method extends NestMethod {
  readonly name: string;
  readonly object: Record<string, (signal?: string) => unknown>;
  readonly component: Component;
}

/** Nest's hooks are given no signal when the app is closed by a call. */
export function signalOf(reason: string | undefined): string | undefined {
  return reason === CLOSED ? undefined : reason;
}

function methodsOf(graph: NestGraph, components: Iterable<Component>): Method[] {
  return [...components].flatMap((component) =>
    (graph.objects.get(component) ?? []).flatMap((object) =>
      nestMethodsOf(object).map((method) => ({
        ...method,
        name: `${component.name}.${method.key}`,
        object: object as Method['object'],
        component,
      })),
    ),
  );
}

export function hasNestShutdownHook(graph: NestGraph, component: Component): boolean {
  return methodsOf(graph, [component]).some(({ kind }) => kind === 'shutdown');
}

/** A start hook may defer a clean-up, so it counts on the way down too. */
export function stopsInOurGraph(component: Component): boolean {
  return component.has('shutdown') || component.has('start');
}

/**
 * Lets both kinds of hook live in one graph. Tidewell's hooks run before Nest's, in both directions, which is too soon
 * for a provider that starts after, or stops after, one with Nest's hooks. Those few are run from our graph instead, as
 * are those of `early` and of all that depends on it.
 */
export function borrowNestHooks(graph: NestGraph, hooks: Pick<NestHooks, 'call'>, early: Iterable<Component>): void {
  const { components } = graph;
  const starting = reachable(components.filter((component) => component.has('start')).flatMap(DOWN), DOWN);
  const stopping = reachable([...components.filter(stopsInOurGraph).flatMap(UP), ...early], UP);
  const borrowed = [
    ...methodsOf(graph, starting).filter(({ kind }) => kind === 'start'),
    ...methodsOf(graph, stopping).filter(({ kind }) => kind === 'shutdown'),
  ];
  for (const method of borrowed) {
    const { component, kind, key, name } = method;
    const isOursToo = component.hooksOf(kind).some((hook) => (hook as MethodHook).key === key);
    if (isOursToo) continue;
    const run: Hook['run'] = (_, { reason }) => hooks.call(method, signalOf(reason));
    // Nest gives its hooks no time limit, so only the stop's own deadline holds.
    component.hooks = component.hooks.concat({ kind, name, settings: { timeout: Infinity }, run });
  }
}

/** Calls each of Nest's hook methods once, under its own name, whether our graph or Nest gets to it first. */
export class NestHooks {
  readonly #needs: Pick<Parts, 'runner' | 'engine' | 'status'>;
  readonly #outcomes: WeakMap<object, Map<string, Promise<unknown>>> = new WeakMap();
  readonly #errors: Set<unknown> = new Set();

  constructor(needs: Pick<Parts, 'runner' | 'engine' | 'status'>) {
    this.#needs = needs;
  }

  call(method: Method, signal: string | undefined): Promise<unknown> | undefined {
    const { object, key, withReason } = method;
    if (this.#wasNeverStarted(method)) return undefined;
    return this.#keep(method, () => (withReason ? object[key]?.(signal) : object[key]?.()));
  }

  /** Whether a hook threw this, which has then been reported under the hook's name. */
  threw(error: unknown): boolean {
    return this.#errors.has(error);
  }

  duringInit(graph: NestGraph, init: Proceed): Promise<unknown> {
    const methods = methodsOf(graph, graph.components).filter(({ kind }) => kind !== 'shutdown');
    return this.#during(methods, init);
  }

  duringClose(graph: NestGraph, close: Proceed): Promise<unknown> {
    const methods = methodsOf(graph, graph.components).filter(({ kind }) => kind === 'shutdown');
    return this.#during(methods, close);
  }

  async #during(methods: readonly Method[], nestsCall: Proceed): Promise<unknown> {
    const restores = methods.map((method) => {
      const restore = patch(method.object, method.key, (proceed) => {
        // A later call is the app's own, or Nest's for another token of the same object.
        restore();
        return this.#answerNest(method, proceed);
      });
      return restore;
    });
    try {
      return await nestsCall();
    } finally {
      for (const restore of restores) restore();
    }
  }

  /** Nest is given the method's own error, so it logs or throws that as it would have. */
  async #answerNest(method: Method, proceed: Proceed): Promise<unknown> {
    const { runner, engine, status } = this.#needs;
    const { kind, name } = method;
    const earlier = this.#outcomes.get(method.object)?.get(method.key);
    // One that was given up on has had its time.
    if (earlier) return Promise.race([earlier, Promise.resolve()]);
    if (this.#wasNeverStarted(method)) return undefined;
    const limit = kind === 'shutdown' ? Math.max(0, status.deadline - NAMING_MARGIN - performance.now()) : Infinity;
    const hook: Hook = { kind, name, settings: {}, run: () => this.#keep(method, proceed) };
    const result = await complete(runner.run(undefined, hook, limit));
    if (result.outcome !== 'failed') return undefined;
    if (kind !== 'shutdown') engine.failStart(name, result.error);
    throw result.error;
  }

  #keep({ object, key }: Method, call: () => unknown): Promise<unknown> {
    const outcomes = this.#outcomes.get(object) ?? new Map<string, Promise<unknown>>();
    const outcome = attempt(call);
    outcome.catch((error: unknown) => this.#errors.add(error));
    this.#outcomes.set(object, outcomes.set(key, outcome));
    return outcome;
  }

  /** Whether a destroy method belongs to a provider that has something to start it, which a rollback never got to. */
  #wasNeverStarted({ kind, object, component }: Method): boolean {
    if (kind !== 'shutdown' || this.#needs.status.wasReady) return false;
    const firstInit = nestMethodsOf(object).find((method) => method.kind !== 'shutdown');
    if (firstInit && this.#outcomes.get(object)?.has(firstInit.key)) return false;
    return component.has('start') ? !component.needsStop : firstInit !== undefined;
  }
}
