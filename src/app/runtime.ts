import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Token } from '../common/tokens.js';
import { Health } from '../health/health.js';
import { routesOf } from '../health/paths.js';
import { ProbeServer } from '../health/probe-server.js';
import type { Finding } from '../health/report.js';
import { formatAddress } from '../http/address.js';
import { Servers } from '../http/servers.js';
import type { SignalPolicy } from '../inspect/snapshot.js';
import type { Component } from '../lifecycle/component.js';
import { Engine } from '../lifecycle/engine.js';
import { Lifecycle } from '../lifecycle/lifecycle.js';
import { Supervisor } from '../workers/supervisor.js';
import { defaultLogger } from './default-logger.js';
import { logEvents } from './log.js';
import { settingsOf, type CheckedOptions } from './options.js';

export const BUILT_INS: readonly Token[] = [Lifecycle, Health, Servers, Supervisor];

/** An engine with its probes, servers, workers and log, around components that any container may supply. */
export class Runtime {
  readonly options: CheckedOptions;
  readonly engine: Engine;
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  readonly logger: Logger | undefined;
  /** Set by whatever takes the process's signals. */
  signalPolicy?: () => SignalPolicy;
  /** An adapter's own work between the start hooks and the workers. */
  afterStartHooks?: () => Promise<void>;
  #probeServer: ProbeServer | undefined;

  constructor(components: readonly Component[], options: CheckedOptions) {
    this.options = options;
    this.engine = new Engine(components, settingsOf(options), {
      open: () => this.#openProbeServer(),
      constructed: (component) => this.#attach(component),
      started: async () => {
        await this.afterStartHooks?.();
        await this.servers.listening();
        this.#warnIfUnrouted();
      },
      launched: () => this.supervisor.launch(),
      servers: () => this.servers,
      close: async () => this.#probeServer?.close(),
    });
    this.lifecycle = new Lifecycle(this.engine);
    this.health = new Health(
      this.engine.runner,
      routesOf(options.health?.paths),
      options.health?.exposeErrors ?? false,
    );
    this.servers = new Servers(this.engine);
    this.supervisor = new Supervisor(this.engine, options.workers ?? true);
    this.health.troubles = () => this.#failedWorkers();
    this.logger = options.logger === false ? undefined : (options.logger ?? defaultLogger());
    if (this.logger) this.engine.status.events.on(logEvents(this.logger));
  }

  builtIns(): Map<Token, unknown> {
    const values = [this.lifecycle, this.health, this.servers, this.supervisor];
    return new Map(BUILT_INS.map((token, index) => [token, values[index]]));
  }

  /** Hands a provider's probes and workers to those who run them. */
  #attach(component: Component): void {
    for (const hook of component.hooks) {
      const { kind } = hook;
      if (kind === 'readiness' || kind === 'liveness') this.health.add(hook, component);
      if (kind === 'background' || kind === 'every')
        component.hooks = component.hooks.concat(this.supervisor.adopt(hook, component));
    }
  }

  #warnIfUnrouted(): void {
    const { routed, runner, status } = this.engine;
    const [hook] =
      (routed ? undefined : runner.components.find((component) => component.has('event'))?.hooksOf('event')) ?? [];
    const fix = 'Import ControlModule.forRoot() from tidewell/control';
    if (hook)
      status.events.emit({
        type: 'warning',
        message: `${hook.name} is marked @OnEvent, but nothing routes events to it. ${fix}`,
      });
  }

  #failedWorkers(): Finding[] {
    const exposed = this.options.health?.exposeErrors;
    return this.supervisor
      .list()
      .flatMap(({ name, state, lastError }) =>
        state === 'failed'
          ? { name, critical: false, entry: { status: 'down', ...(exposed && { message: messageOf(lastError) }) } }
          : [],
      );
  }

  async #openProbeServer(): Promise<void> {
    const { port, host } = this.options.health ?? {};
    if (port === undefined) return;
    const { events } = this.engine.status;
    this.#probeServer = new ProbeServer(this.health);
    const address = await this.#probeServer.open(port, host, (error) =>
      events.emit({ type: 'error', source: 'The probe server', error, fatal: false }),
    );
    events.emit({ type: 'listening', address: formatAddress(address), probes: true });
  }
}
