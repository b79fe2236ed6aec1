import { isProbe, isWorker } from '../common/hooks.js';
import type { Logger } from '../common/logger.js';
import type { Token } from '../common/tokens.js';
import { Health } from '../health/health.js';
import { routesOf } from '../health/paths.js';
import { ProbeServer } from '../health/probe-server.js';
import { Probes } from '../health/probes.js';
import type { Host } from '../host/host.js';
import { Lifecycle } from '../host/lifecycle.js';
import { takeSnapshot, type SignalPolicy } from '../inspect/snapshot.js';
import type { Component } from '../lifecycle/graph/component.js';
import { createParts } from '../lifecycle/parts.js';
import type { Cut } from '../lifecycle/state/events.js';
import type { Settings } from '../lifecycle/state/settings.js';
import { formatAddress } from '../servers/address.js';
import { Listeners } from '../servers/listeners.js';
import { Servers } from '../servers/servers.js';
import { accountForJobs } from '../workers/jobs.js';
import { Supervisor } from '../workers/supervisor.js';
import { Workers } from '../workers/workers.js';
import { defaultLogger } from './log/default-logger.js';
import { logEvents } from './log/log.js';
import { settingsOf, type CheckedOptions } from './options/options.js';

export const BUILT_INS: readonly Token[] = [Lifecycle, Health, Servers, Supervisor];

/** What a container supplies: ours, or that of NestJS. */
export interface Graph {
  readonly components: readonly Component[];
  readonly findProvider: Host['findProvider'];
  /** The container's own work before anything is constructed. */
  readonly beforeConstruction?: () => Promise<void>;
  /** The container's own work between the start hooks and the workers. */
  readonly afterStartHooks?: () => Promise<void>;
}

/** A lifecycle with its probes, servers, workers and log, around components that any container may supply. */
export class Runtime {
  readonly options: CheckedOptions;
  readonly host: Host;
  readonly workers: Workers;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  readonly logger: Logger | undefined;
  /** Set by whatever takes the process's signals. */
  signalPolicy?: () => SignalPolicy;
  /** Set by whatever will end the process. It names the connections that nothing has drained. */
  cutByExit?: () => Cut[];
  readonly #probes: Probes;
  #lifecycle: Lifecycle | undefined;
  #probeServer: ProbeServer | undefined;
  #eventHooksAreServed: boolean = false;

  /** `adjust` is for a container whose apps have timings of their own. */
  constructor(graph: Graph, options: CheckedOptions, adjust?: (usual: Settings) => Settings) {
    const usual = settingsOf(options, () => this.host.providers.hookCounts.longestOnWayDown);
    const settings = adjust?.(usual) ?? usual;
    const parts = createParts(graph.components, settings, {
      beforeConstruction: async () => {
        for (const warning of options.warnings ?? []) parts.events.warn(warning);
        if (graph.beforeConstruction) await graph.beforeConstruction();
        if (!parts.status.goingDown) await this.#openProbeServer();
      },
      constructed: (component) => this.#attach(component),
      beforeStartHooks: () => workers.intake.beforeStartHooks(),
      afterStartHooks: async () => {
        await graph.afterStartHooks?.();
        this.#warnOfUnservedEventHooks();
      },
      finishTicks: (asker) => workers.ticks.finish(asker),
      mayTrackWork: () => this.#lifecycle !== undefined,
      afterStop: async () => {
        accountForJobs(parts, workers.outcomes, options);
        await this.#probeServer?.close();
        parts.stopReport.noteCut(this.cutByExit?.() ?? []);
      },
    });
    const workers: Workers = new Workers(parts, { enabled: options.workers ?? true });
    const listeners = new Listeners(parts);
    const probes = new Probes({
      ...parts,
      routes: routesOf(options.health?.paths),
      exposeErrors: options.health?.exposeErrors ?? false,
      troubles: () => workers.outcomes.troubles(),
    });
    parts.intakes.add(listeners);
    parts.intakes.add(workers.intake);

    this.options = options;
    this.workers = workers;
    this.#probes = probes;
    this.host = {
      ...parts,
      signals: { taken: new Set(), claims: new Map() },
      flushes: [],
      claimEventHooks: () => {
        this.#eventHooksAreServed = true;
      },
      inspect: () =>
        takeSnapshot({
          ...parts,
          probes,
          listeners,
          registry: workers.registry,
          ticks: workers.ticks,
          signals: this.signalPolicy?.(),
        }),
      findProvider: graph.findProvider,
    };
    this.health = new Health(probes);
    this.servers = new Servers(listeners);
    this.supervisor = new Supervisor(workers);
    this.logger = options.logger === false ? undefined : (options.logger ?? defaultLogger());
    if (this.logger) parts.events.on(logEvents(this.logger));
  }

  get lifecycle(): Lifecycle {
    this.#lifecycle ??= new Lifecycle(this.host);
    return this.#lifecycle;
  }

  /** The value of one of {@link BUILT_INS}. */
  builtIn(token: Token): unknown {
    if (token === Lifecycle) return this.lifecycle;
    if (token === Health) return this.health;
    return token === Servers ? this.servers : this.supervisor;
  }

  /** Hands a provider's probes and workers to those who run them. */
  #attach(component: Component): void {
    for (const hook of component.hooks) {
      if (isProbe(hook)) this.#probes.add(hook, component);
      if (isWorker(hook)) component.hooks = component.hooks.concat(this.workers.adopt(hook, component));
    }
  }

  #warnOfUnservedEventHooks(): void {
    const { providers, events } = this.host;
    if (this.#eventHooksAreServed || providers.hookCounts.count('event') === 0) return;
    const hook = providers.all.find((component) => component.has('event'))?.hooksOf('event')[0];
    const fix = 'Import ControlModule.forRoot() from tidewell/control';
    if (hook) events.warn(`${hook.name} is marked @OnEvent, but nothing routes events to it. ${fix}`);
  }

  async #openProbeServer(): Promise<void> {
    const { port, host } = this.options.health ?? {};
    if (port === undefined) return;
    const { events } = this.host;
    this.#probeServer = new ProbeServer(this.health);
    const address = await this.#probeServer.open(port, host, (error) => events.logError('The probe server', error));
    events.emit({ type: 'listening', address: formatAddress(address), probes: true });
  }
}
