import type { ModulesContainer } from '@nestjs/core';
import { deferred, type Deferred } from '../../../common/async/promises.js';
import { TidewellError } from '../../../common/errors.js';
import type { Token } from '../../../common/tokens.js';
import { joinCycles, type Component, type Core, type ExtraStep } from '../../../lifecycle/index.js';
import type { Wrapper } from '../internals.js';
import { orderByDiscovery, type KnownPackages } from './discovery-order.js';
import { dependOnModuleClasses } from './module-classes.js';
import { movesOfStart, movesOfStop } from './moves.js';
import { callsOf, type NestCall, type Way } from './nest-calls.js';
import { NestHooks, type StopMethodTiming } from './nest-hooks.js';
import { readGraph, type NestGraph, type ReadOptions } from './read-graph.js';

interface Needs extends Core {
  readonly modules: ModulesContainer;
  readonly timing: StopMethodTiming;
  /** The core's list of components. `read()` fills it. */
  readonly components: Component[];
}

/** One app's provider graph. Plans which of Nest's hook methods run among Tidewell's hooks. */
export class AppGraph {
  readonly hooks: NestHooks;
  readonly #needs: Needs;
  readonly #wasRead: Deferred<NestGraph> = deferred();
  #graph: NestGraph | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.hooks = new NestHooks(needs, needs.timing);
  }

  /** Reads the graph from Nest on the first call, and returns the same graph afterwards. */
  read(options?: ReadOptions): NestGraph {
    if (this.#graph) return this.#graph;
    const { modules, components } = this.#needs;
    this.#graph = readGraph(modules, options);
    for (const component of this.#graph.components) components.push(component);
    this.#wasRead.resolve(this.#graph);
    return this.#graph;
  }

  calls(way: Way): NestCall[] {
    return callsOf(this.read(), way);
  }

  stepsOfStart(): ExtraStep[] {
    const graph = this.read();
    dependOnModuleClasses(graph, 'up');
    // Nest's methods are moved only so that they run before Tidewell's hooks. Without such hooks, nothing moves.
    if (graph.components.every(({ hooks }) => hooks.length === 0)) return [];
    return movesOfStart(graph, this.calls('up')).map((move) => this.hooks.stepOf(move));
  }

  /** With `closesAll`, a provider that never started is stopped too. */
  stepsOfStop(packages: KnownPackages, { closesAll }: { closesAll: boolean }): ExtraStep[] {
    const graph = this.read();
    const calls = this.calls('down');
    this.hooks.closesAll = closesAll;
    prepareStop(graph, closesAll);
    const early = orderByDiscovery(graph, packages);
    return movesOfStop(graph, calls, early).map((move) => this.hooks.stepOf(move));
  }

  /**
   * Plans the rollback of an interrupted `NestFactory.create`. No application exists yet to call the destroy methods,
   * so Tidewell calls all of them.
   */
  stepsOfRollback(made: ReadonlyMap<Wrapper, boolean>): ExtraStep[] {
    const graph = this.read({ made });
    prepareStop(graph, false);
    return movesOfStop(graph, this.calls('down'), graph.components).map((move) => this.hooks.stepOf(move));
  }

  /** Waits for the graph to be read, because a constructor may call this before Nest has constructed every provider. */
  async findProvider(token: Token, complaint: string): Promise<Component> {
    const { byToken } = await this.#wasRead.promise;
    const component = byToken.get(token);
    if (component) return component;
    const message = `${complaint}: no module of this app provides it. Add it to the providers of a module.`;
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', message);
  }
}

/** Prepares the graph for shutdown. An interrupted start may not have reached every provider or added these edges. */
function prepareStop(graph: NestGraph, closesAll: boolean): void {
  const unseen = graph.components.filter(({ state }) => state === 'idle');
  for (const component of unseen) component.needsStop = closesAll || !component.has('start');
  joinCycles(graph.components);
  dependOnModuleClasses(graph, 'down');
}
