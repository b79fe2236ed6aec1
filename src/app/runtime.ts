import { noop } from '../common/async/promises.js';
import { messageOf } from '../common/errors.js';
import { isProbe, isWorker } from '../common/hooks.js';
import type { Logger } from '../common/logger.js';
import type { Undo } from '../common/patch/patch.js';
import type { Token } from '../common/tokens.js';
import { Holds } from '../extensions/holds/holds.js';
import { findPlatform } from '../extensions/process/platforms.js';
import type { ProcessApp } from '../extensions/process/process-app.js';
import { hasStrayServer } from '../extensions/process/stray-servers.js';
import { startWatchdog } from '../extensions/process/watchdog/watchdog.js';
import { Listeners } from '../extensions/servers/listeners.js';
import { Servers } from '../extensions/servers/servers.js';
import { Discovery } from '../health/discovery.js';
import { Health } from '../health/health.js';
import { routesOf } from '../health/paths.js';
import { ProbeServer } from '../health/probe-server.js';
import { Probes, type RouteHandler } from '../health/probes.js';
import type { Host, SignalClaims } from '../host/host.js';
import { Lifecycle } from '../host/lifecycle.js';
import { takeSnapshot, type Snapshot } from '../inspect/snapshot.js';
import { activeOf, statusBody } from '../inspect/status.js';
import { createParts, type Component, type InsertedStep, type Parts, type Settings } from '../lifecycle/index.js';
import { accountForJobs } from '../workers/jobs.js';
import { Supervisor } from '../workers/supervisor.js';
import { Workers } from '../workers/workers.js';
import { defaultLogger } from './log/default-logger.js';
import { logEvents } from './log/log.js';
import { Budget } from './options/budget.js';
import type { CheckedOptions } from './options/options.js';
import { settingsOf, type AppSituation } from './options/settings.js';

export const BUILT_INS: readonly Token[] = [Lifecycle, Health, Servers, Supervisor];

/** Where `tidewell profile` waits, in the process of the app, to be given it. */
const PROFILER: symbol = Symbol.for('tidewell.profiler');

/** What a container supplies: ours, or that of NestJS. */
export interface Graph {
  readonly components: readonly Component[];
  readonly findProvider: Host['findProvider'];
  /** The container's own work before anything is constructed. */
  readonly beforeConstruction?: () => Promise<void>;
  /** The container's own work between the start hooks and the workers. */
  readonly afterStartHooks?: () => Promise<void>;
  /** By default, a component has its instance. */
  readonly instanceOf?: (component: Component) => unknown;
  /** Says what health checks the app has that readiness does not run. */
  readonly otherChecks?: () => string | undefined;
  readonly inspect?: () => Pick<Snapshot, 'integrations'>;
  /** Whether the start fails if `health.port` is taken. By default it does. */
  readonly needsProbePort?: () => boolean;
  /** Each gives the container's own hooks that have to run among ours, and may add edges first. */
  readonly beforeStartHooks?: () => readonly InsertedStep[];
  readonly beforeShutdownHooks?: () => readonly InsertedStep[];
}

/** A lifecycle with its probes, servers, workers and log, around components that any container may supply. */
export interface Runtime extends ProcessApp {
  readonly options: CheckedOptions;
  logger: Logger | undefined;
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  /** Takes in options that have become known since it was made. It comes before the start. */
  readonly configure: (options: CheckedOptions) => void;
  /** Opens `health.port` and starts the watchdog, which the start does too. */
  readonly openProbePort: () => Promise<void>;
}

/** For a container whose apps have timings of their own. */
type AdjustSettings = (usual: Settings, options: CheckedOptions) => Settings;

export function createRuntime(graph: Graph, first: CheckedOptions, adjust: AdjustSettings = (usual) => usual): Runtime {
  const options = { ...first };
  const platform = options.isTest ? undefined : findPlatform();
  const situation: AppSituation = {
    platform,
    isTest: options.isTest ?? false,
    providers: () => providers,
    isListening: () => intakes.isListening || hasStrayServer(),
  };
  const readSettings = (): Settings => adjust(settingsOf(options, situation), options);
  const isEnabled = (): boolean => options.workers ?? true;
  let hasWatchdog = false;
  const openProbePort = async (): Promise<void> => {
    if (status.goingDown) return;
    if (options.watchdog && !hasWatchdog) startWatchdog(parts, options.watchdog);
    hasWatchdog ||= !!options.watchdog;
    await probeServer.open(options.health);
  };
  let eventHooksAreServed = false;
  const parts: Parts = createParts(graph.components, readSettings(), {
    async beforeConstruction() {
      for (const warning of options.warnings ?? []) events.warn(warning);
      await graph.beforeConstruction?.();
      await openProbePort().catch((error: unknown) => {
        if (graph.needsProbePort?.() ?? true) throw error;
        events.warn(`health.port was not opened: ${messageOf(error)}`);
      });
    },
    constructed: (component) => attach(component, probes, workers),
    beforeStartHooks() {
      workers.phases.beforeStartHooks();
      return graph.beforeStartHooks?.() ?? [];
    },
    async afterStartHooks() {
      await graph.afterStartHooks?.();
      if (!eventHooksAreServed) warnOfEventHooks(parts);
      await listeners.opened();
      new Budget(options, platform, providers.hookCounts.longestOnWayDown).tell(events);
      if (status.goingDown) return;
      const { discover } = options.health ?? {};
      if (discover) discovery.begin({ areStoresCritical: discover === 'critical' });
      if (!options.isTest && discover !== false) discovery.tellIfUnchecked(graph.otherChecks?.());
      await holds.begin();
    },
    intakeAdded(intake) {
      holds.add(intake);
      discovery.addIntake(intake);
    },
    intakeRemoved: (intake) => holds.remove(intake),
    launchWorkers: () => workers.phases.launch(),
    drainBegins: () => workers.phases.drain(),
    beforeListenersClose: () => listeners.acceptWaiting(),
    beforeShutdownHooks: () => graph.beforeShutdownHooks?.() ?? [],
    finishTicks: (asker) => workers.ticks.finish(asker),
    async afterStop() {
      accountForJobs(parts, outcomes, { enabled: isEnabled() });
      await probeServer.close();
      stopReport.noteCut(host.cutsAtExit.flatMap((cuts) => cuts()));
    },
  });
  const { status, events, providers, intakes, stopReport } = parts;
  const workers = new Workers(parts, { isEnabled });
  const { outcomes, registry, ticks } = workers;
  const listeners = new Listeners(parts);
  const probes = new Probes({
    ...parts,
    exposesErrors: () => options.health?.exposeErrors ?? false,
    troubles: () => [...outcomes.troubles(), ...intakes.troubles(), ...holds.troubles()],
  });
  const { findProvider, instanceOf = ({ instance }: Component): unknown => instance } = graph;
  const discovery: Discovery = new Discovery({ ...parts, probes, instanceOf });
  const holds: Holds = new Holds({ ...parts, probes, findProvider, instanceOf, options: () => options.intakes ?? {} });
  const health = new Health(probes);
  const probeServer = new ProbeServer(health, events);

  const signals: SignalClaims = { taken: new Set(), claims: new Map() };
  const host: Host = {
    ...parts,
    signals,
    flushes: [],
    cutsAtExit: [],
    claimEventHooks() {
      eventHooksAreServed = true;
    },
    addWorker: (...worker) => registry.copiesOf(workers.add(...worker)).intake,
    inspect: () => ({
      ...takeSnapshot({ ...parts, probes, listeners, registry, ticks, signals: signals.policy?.() }),
      ...graph.inspect?.(),
    }),
    findProvider,
  };
  const answerStatus: RouteHandler = (_, response) => {
    const body = statusBody({ ...host.inspect(), active: activeOf(parts) }, options.health ?? {});
    response.writeHead(200, { 'Content-Type': 'application/json', 'Cache-Control': 'no-store' }).end(body);
  };
  let stopLogging: Undo = noop;
  const configure = (later: CheckedOptions): void => {
    Object.assign(options, later);
    Object.assign(parts.settings, readSettings());
    probes.routes = routesOf(options.health?.paths);
    if (options.health?.status) probes.extraRoutes.set('/statusz', answerStatus);
    runtime.logger = options.logger === false ? undefined : (options.logger ?? defaultLogger());
    stopLogging();
    stopLogging = runtime.logger ? events.on(logEvents(runtime.logger, status)) : noop;
  };
  const runtime: Runtime = {
    ...host,
    options,
    platform,
    logger: undefined,
    configure,
    openProbePort,
    listeners,
    outcomes,
    lifecycle: new Lifecycle(host),
    health,
    servers: new Servers(listeners),
    supervisor: new Supervisor(workers),
  };
  configure(first);
  (Reflect.get(globalThis, PROFILER) as ((host: Host) => void) | undefined)?.(host);
  return runtime;
}

/** The value of one of {@link BUILT_INS}. */
export function builtInOf({ lifecycle, health, servers, supervisor }: Runtime, token: Token): unknown {
  return [lifecycle, health, servers, supervisor].find(({ constructor }) => constructor === token);
}

/** Hands a provider's probes and workers to those who run them. */
function attach(component: Component, probes: Probes, workers: Workers): void {
  for (const hook of component.hooks) {
    if (isProbe(hook)) probes.add(hook, component);
    if (isWorker(hook)) component.hooks = component.hooks.concat(workers.adopt(hook, component));
  }
}

function warnOfEventHooks({ providers, events }: Parts): void {
  const hook = providers.all.find((component) => component.has('event'))?.hooksOf('event')[0];
  const fix = 'Import ControlModule.forRoot() from tidewell/control';
  if (hook) events.warn(`${hook.name} is marked @OnEvent, but nothing routes events to it. ${fix}`);
}
