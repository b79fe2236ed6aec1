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
  /** The lifecycle's list, which is filled as the graph is read. */
  readonly components: Component[];
}

/** One app's graph, and the place of Nest's hook methods in it. */
export class AppGraph {
  readonly hooks: NestHooks;
  readonly #needs: Needs;
  readonly #wasRead: Deferred<NestGraph> = deferred();
  #graph: NestGraph | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.hooks = new NestHooks(needs, needs.timing);
  }

  /** Reads it from Nest, the first time. */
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
    // Nest's methods are moved only to get in front of Tidewell's hooks.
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

  /** Within `NestFactory.create` there is no application yet that could call the destroy methods, so all are moved. */
  stepsOfRollback(made: ReadonlyMap<Wrapper, boolean>): ExtraStep[] {
    const graph = this.read({ made });
    prepareStop(graph, false);
    return movesOfStop(graph, this.calls('down'), graph.components).map((move) => this.hooks.stepOf(move));
  }

  /** A constructor may ask before Nest has made the whole graph. */
  async findProvider(token: Token, complaint: string): Promise<Component> {
    const { byToken } = await this.#wasRead.promise;
    const component = byToken.get(token);
    if (component) return component;
    const message = `${complaint}: no module of this app provides it. Add it to the providers of a module.`;
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', message);
  }
}

/** The start may not have got to any of this. */
function prepareStop(graph: NestGraph, closesAll: boolean): void {
  const unseen = graph.components.filter(({ state }) => state === 'idle');
  for (const component of unseen) component.needsStop = closesAll || !component.has('start');
  joinCycles(graph.components);
  dependOnModuleClasses(graph, 'down');
}
