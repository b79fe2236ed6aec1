import { noop } from '../common/async/promises.js';
import { nextTurn } from '../common/async/waits.js';
import { DEFAULT_SETTLE_TIMEOUT } from '../common/limits.js';
import type { Logger } from '../common/logger.js';
import type { CheckedIntakes } from '../common/options/intake-rules.js';
import type { Undo } from '../common/patch/patch.js';
import type { Token } from '../common/tokens.js';
import { Calls } from '../extensions/calls/calls.js';
import { Holds } from '../extensions/holds/holds.js';
import { Operations } from '../extensions/operations/operations.js';
import { findPlatform, isOnKubernetes } from '../extensions/process/platforms.js';
import type { ProcessApp } from '../extensions/process/process-app.js';
import { StillInService } from '../extensions/process/still-in-service.js';
import { hasStrayServer } from '../extensions/process/stray-servers.js';
import { NeededSources } from '../extensions/queues/needed-sources.js';
import { OwnWorkers } from '../extensions/queues/own-workers.js';
import { Listeners } from '../extensions/servers/listeners.js';
import { Servers } from '../extensions/servers/servers.js';
import type { Streams } from '../extensions/servers/streams.js';
import { Stalls } from '../extensions/stalls/stalls.js';
import { Discovery } from '../health/discovery.js';
import { Health } from '../health/health.js';
import { routesOf } from '../health/paths.js';
import { Probes, type RouteHandler } from '../health/probes.js';
import type { Host, SignalClaims } from '../host/host.js';
import { Lifecycle } from '../host/lifecycle.js';
import { takeSnapshot, type Snapshot } from '../inspect/snapshot.js';
import { activeOf, statusBody } from '../inspect/status.js';
import { createCore, type Component, type Core, type Extension } from '../lifecycle/index.js';
import { Supervisor } from '../workers/supervisor.js';
import { Workers } from '../workers/workers.js';
import { defaultLogger } from './log/default-logger.js';
import { logEvents } from './log/log.js';
import { explainEnd, terminationLogOf } from './log/termination-log.js';
import { Notices } from './notices.js';
import { withGraceFromEnvironment, type CheckedOptions } from './options/options.js';
import { settingsOf, type AppSettings, type ContainerTiming } from './options/settings.js';
import { ProbePort } from './probe-port.js';

export const BUILT_INS: readonly Token[] = [Lifecycle, Health, Servers, Supervisor];

/** `tidewell profile` puts a function on `globalThis` under this key. Each new app passes its `Host` to that function. */
const PROFILER: symbol = Symbol.for('tidewell.profiler');

/** The providers and hooks that a container passes to the runtime. The container is Tidewell's own or Nest's. */
export interface Graph {
  readonly components: readonly Component[];
  readonly findProvider: Host['findProvider'];
  /** The container's own part in the start and the stop. It comes before that of every other extension. */
  readonly extension?: Extension;
  readonly timing?: ContainerTiming;
  /** Returns a provider's instance. The default reads `component.instance`. */
  readonly instanceOf?: (component: Component) => unknown;
  /** Returns a sentence about health checks that the app has but readiness does not run, such as those of @nestjs/terminus. */
  readonly otherChecks?: () => string | undefined;
  readonly inspect?: () => Pick<Snapshot, 'integrations'>;
  /** Whether the start fails if `health.port` is taken. By default it does. */
  readonly needsProbePort?: () => boolean;
}

/** The core with all its extensions and its log, around components that any container may supply. */
export interface Runtime extends ProcessApp {
  readonly settings: AppSettings;
  readonly options: CheckedOptions;
  logger: Logger | undefined;
  readonly streams: Streams;
  readonly needed: NeededSources;
  readonly holds: Holds;
  readonly probePort: ProbePort;
  readonly lifecycle: Lifecycle;
  readonly health: Health;
  readonly servers: Servers;
  readonly supervisor: Supervisor;
  /** Whether any server of the process is listening, apart from the probe port. */
  readonly isListening: () => boolean;
  readonly hasWorkers: () => boolean;
  /** Takes in options that have become known since the runtime was made. Call it before the start. */
  readonly configure: (options: CheckedOptions) => void;
}

export function createRuntime(graph: Graph, first: CheckedOptions): Runtime {
  const { findProvider, otherChecks, timing, instanceOf = ({ instance }: Component): unknown => instance } = graph;
  const options = { ...first };
  const platform = options.isTest ? undefined : findPlatform();
  const isListening = (): boolean => core.intakes.isListening || hasStrayServer();
  const settings = settingsOf(options, { platform, timing, isListening, providers: () => core.providers });
  const { isScript } = settings;
  const core: Core = createCore(graph.components, settings);
  const intakeOptions = (): CheckedIntakes => options.intakes ?? {};

  const notices = new Notices(core, options, platform);
  const operations = new Operations(core);
  const stalls = new Stalls(core, intakeOptions);
  const calls = new Calls(core, () => options.settleTimeout ?? DEFAULT_SETTLE_TIMEOUT);
  const listeners = new Listeners({ ...core, settings }, () => calls.requestTimes());
  const workers: Workers = new Workers(
    { ...core, settings, suspension: operations, claimsOf: (...cron) => holds.claimsOf(...cron) },
    { isEnabled: () => options.workers ?? true },
  );
  const { outcomes, registry, ticks } = workers;
  const probes: Probes = new Probes({
    ...core,
    stalls,
    suspension: operations,
    exposesErrors: () => options.health?.exposeErrors ?? false,
    troubles: () => [...outcomes.troubles(), ...core.intakes.troubles(), ...holds.troubles()],
  });
  const health = new Health(probes);
  const probePort = new ProbePort(core, options, health, graph.needsProbePort);
  const discover = (): boolean | 'critical' | undefined => options.health?.discover;
  const discovery = new Discovery({ ...core, probes, instanceOf, discover, isTest: !!options.isTest, otherChecks });
  const holds: Holds = new Holds({ ...core, probes, findProvider, instanceOf, options: intakeOptions, isScript });
  const needed = new NeededSources({ ...core, options: intakeOptions, serversDrained: listeners.drained });
  const ownWorkers = new OwnWorkers({ ...core, needed, instanceOf, isScript });
  operations.beforeSuspendHooks(() => ticks.finish());
  if (graph.extension) core.extensions.add(graph.extension);
  core.extensions.add(operations, stalls, listeners, notices, probes, discovery, holds);
  core.extensions.add(workers.phases, ownWorkers, calls, probePort);
  if (platform && isOnKubernetes()) core.extensions.add(new StillInService(core, probes));

  const signals: SignalClaims = { taken: new Set(), claims: new Map() };
  const host: Host = {
    ...core,
    operations,
    signals,
    flushes: [],
    findProvider,
    claimEventHooks() {
      notices.eventHooksAreServed = true;
    },
    addWorker: (...worker) => registry.copiesOf(workers.add(...worker)).intake,
    inspect: () => ({
      ...takeSnapshot({
        ...core,
        suspension: operations,
        probes,
        listeners,
        registry,
        ticks,
        signals: signals.policy?.(),
      }),
      ...graph.inspect?.(),
    }),
  };
  const { blame } = core.stopReport;
  let stopLogging: Undo = noop;
  const runtime: Runtime = {
    ...host,
    settings,
    options,
    platform,
    logger: undefined,
    probePort,
    calls,
    needed,
    holds,
    keepTerminationLog() {
      const path = terminationLogOf(options.terminationLog);
      return path ? core.events.on(explainEnd(path, core.status, probes, blame)) : noop;
    },
    listeners,
    streams: listeners.streams,
    outcomes,
    lifecycle: new Lifecycle(host),
    health,
    servers: new Servers(listeners),
    supervisor: new Supervisor(workers),
    isListening,
    hasWorkers: () => registry.members.length > 0,
    configure(later) {
      Object.assign(options, options.isTest ? later : withGraceFromEnvironment(later));
      probes.routes = routesOf(options.health?.paths);
      if (options.health?.status) probes.extraRoutes.set('/statusz', statusRoute(runtime));
      runtime.logger = options.logger === false ? undefined : (options.logger ?? defaultLogger());
      stopLogging();
      stopLogging = runtime.logger ? core.events.on(logEvents(runtime.logger, core.status, blame)) : noop;
    },
  };
  runtime.configure(first);
  (Reflect.get(globalThis, PROFILER) as ((host: Host) => void) | undefined)?.(host);
  return runtime;
}

/** The value of one of {@link BUILT_INS}. */
export function builtInOf({ lifecycle, health, servers, supervisor }: Runtime, token: Token): unknown {
  return [lifecycle, health, servers, supervisor].find(({ constructor }) => constructor === token);
}

function statusRoute(runtime: Runtime): RouteHandler {
  const { options } = runtime;
  // One packet can hold hundreds of pipelined requests, so all requests in one turn of the event loop share one body.
  let body: Buffer | undefined;
  return (_, response) => {
    if (!body) void nextTurn().then(() => (body = undefined));
    body ??= Buffer.from(statusBody({ ...runtime.inspect(), active: activeOf(runtime) }, options.health ?? {}));
    response.writeHead(200, { 'Content-Type': 'application/json', 'Cache-Control': 'no-store' }).end(body);
  };
}
