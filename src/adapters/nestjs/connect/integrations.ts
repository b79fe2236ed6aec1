import type { ModulesContainer } from '@nestjs/core';
import type { Runtime } from '../../../app/runtime.js';
import type { GrpcServer } from '../../../extensions/servers/grpc/grpc-drain.js';
import type { AppFacts } from '../app/facts.js';
import type { Patience } from '../app/patience.js';
import type { KnownPackages } from '../graph/discovery-order.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { BUILT_IN_INTEGRATIONS } from '../integrations/index.js';
import { providersOf, type NestModule } from '../internals.js';
import type { NestOptions } from '../options.js';
import { instancesIn, modulesProviding, withMethods, type PlacedProvider } from './detect.js';
import { Guard } from './guard.js';
import { PackageIntakes } from './package-intakes.js';
import { handleMessage } from './replies.js';

interface Needs {
  readonly runtime: Runtime;
  readonly modules: ModulesContainer;
  readonly facts: AppFacts;
  readonly patience: Patience;
}

export type IntegrationOptions = Pick<NestOptions, 'integrations' | 'disable'>;

/** Finds the packages of an app, and connects each through its integration. */
export class Integrations {
  readonly intakes: PackageIntakes;
  readonly #needs: Needs;
  readonly #transports: Set<object> = new Set();
  readonly #transportListeners: ((transport: object) => void)[] = [];
  readonly #connections: Map<string, { guard: Guard; modules: NestModule[] }> = new Map();
  readonly #eventBuses: KnownPackages['eventBuses'] = new Map();
  #providers: PlacedProvider[] = [];
  #options: IntegrationOptions = {};

  constructor(needs: Needs) {
    this.#needs = needs;
    this.intakes = new PackageIntakes(needs.runtime);
  }

  /** The names of the integrations that are connected, and have neither failed nor been disabled. */
  get names(): string[] {
    return [...this.#connections]
      .filter(([name, { guard }]) => !guard.hasFailed && !this.#isDisabled(name))
      .map(([name]) => name);
  }

  /**
   * The event buses, and the modules that need not stop early because an integration drains them or `disable` lists
   * them.
   */
  get known(): KnownPackages {
    const connected = [...this.#connections.values()].filter(({ guard }) => !guard.hasFailed);
    const named = [...this.#needs.modules.values()].filter(({ name }) => this.#isDisabled(name));
    return {
      modules: new Set([...connected.flatMap(({ modules }) => modules), ...named]),
      eventBuses: this.#eventBuses,
    };
  }

  /** The modules of every detected package, including packages whose integration failed. */
  get foundModules(): Set<NestModule> {
    return new Set([...this.known.modules, ...[...this.#connections.values()].flatMap(({ modules }) => modules)]);
  }

  /** Whether an object is a provider of a package that is connected, and so is drained. */
  isOfPackage(object: object): boolean {
    const modules = this.names.flatMap((name) => this.#connections.get(name)?.modules ?? []);
    return this.#providers.some(({ instance, module }) => instance === object && modules.includes(module));
  }

  /** Detects and connects the app's packages. Called before any hook runs. */
  async connect(options: IntegrationOptions, transports: readonly object[]): Promise<void> {
    this.#options = options;
    this.#providers = providersOf(this.#needs.modules);
    for (const transport of transports) this.#transports.add(transport);
    await this.#connectNew();
  }

  /** Passes a new transport to the integrations. Called before the transport listens. */
  async addTransport(transport: object): Promise<void> {
    if (this.#transports.has(transport)) return;
    this.#transports.add(transport);
    for (const listener of this.#transportListeners) listener(transport);
    await this.#connectNew();
  }

  #isDisabled(name: string): boolean {
    return this.#options.disable?.includes(name) ?? false;
  }

  /**
   * Tries each integration that is not yet connected. An app's integration replaces a built-in one of the same name.
   */
  async #connectNew(): Promise<void> {
    const all = new Map(
      [...BUILT_IN_INTEGRATIONS, ...(this.#options.integrations ?? [])].map((each) => [each.name, each]),
    );
    for (const integration of all.values())
      if (!this.#connections.has(integration.name)) await this.#connect(integration);
  }

  async #connect(integration: Integration): Promise<void> {
    const guard = new Guard(this.#needs.runtime, integration);
    const app = this.#appFor(guard);
    let instances: unknown[] = [];
    await guard.call(async () => {
      const found = integration.detect(app);
      instances = instancesIn(found);
      if (instances.length === 0) return;
      if (!this.#isDisabled(integration.name)) await integration.connect(app, found);
    });
    guard.connected();
    const modules = modulesProviding(this.#providers, instances);
    if (instances.length > 0 || guard.hasFailed) this.#connections.set(integration.name, { guard, modules });
  }

  #appFor(guard: Guard): IntegrationApp {
    const { runtime, facts, patience } = this.#needs;
    const { lifecycle, servers, listeners, intakes, events, needed, holds } = runtime;
    return {
      lifecycle,
      servers,
      providers: this.#providers,
      transports: [...this.#transports],
      find: <T>(...methods: string[]) => withMethods(this.#providers, methods) as T[],
      patch: (target, method, around) => guard.patch(target, method, around),
      onFailure: (undo) => guard.onFailure(undo),
      intake: (options) => this.intakes.add(options, guard),
      idle: ({ name }) => this.intakes.idle(intakes.get(name)),
      runnerOf(intake) {
        const running = intakes.get(intake.name);
        return (name, work) => running.run(name, work);
      },
      turnsJobAway: ({ name, state }) => state === 'held' || needed.turnsJobAway(intakes.get(name)),
      mayTick: ({ name }, period) => needed.mayTick(intakes.get(name), period),
      claimsOf: ({ name }, schedule) => holds.claimsOf(intakes.get(name), schedule),
      mayHold: ({ name }) => holds.mayHold(intakes.get(name)),
      refuseListen(error) {
        facts.wasListenRefused = true;
        lifecycle.fail(error);
      },
      limitClose: (name, closing) =>
        patience.isOn ? this.intakes.untilClosed(name, Promise.resolve(closing)) : closing,
      handle: (message, call) =>
        handleMessage(runtime, message, message.intake && intakes.get(message.intake.name), call),
      onTransport: (listener) => {
        const tell = (transport: object): void => void guard.call(() => listener(transport));
        this.#transportListeners.push(tell);
        this.#transports.forEach(tell);
      },
      drainConnections: (server) => listeners.manageConnections(server),
      drainGrpc: (server, { address, finishesStreams }) =>
        listeners.manageGrpc(server as GrpcServer, address, { finishesStreams, isOfFramework: true }),
      addEventBus: (bus, hasListeners) => void this.#eventBuses.set(bus, hasListeners),
      delayDrain: (ms) => void (facts.packageDelay = Math.max(facts.packageDelay, ms)),
      warn: (message) => events.warn(message),
    };
  }
}
