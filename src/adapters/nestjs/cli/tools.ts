import { NestFactory, type ModulesContainer } from '@nestjs/core';
import type { CheckedOptions } from '../../../app/options/options.js';
import { createRuntime } from '../../../app/runtime.js';
import { noop } from '../../../common/async/promises.js';
import { messageOf, throwProblems, TidewellError } from '../../../common/errors.js';
import { installedVersion } from '../../../common/packages.js';
import type { Host } from '../../../host/host.js';
import type { NestPlan } from '../../../inspect/nest-plan.js';
import { joinCycles } from '../../../lifecycle/index.js';
import { setProfileRun } from '../app/profile-run.js';
import { importsUs } from '../app/wrap-nest.js';
import { lookAlikesIn, WITHOUT_FOR_ROOT } from '../graph/look-alikes.js';
import { dependOnModuleClasses } from '../graph/module-classes.js';
import { movesOfStart, movesOfStop } from '../graph/moves.js';
import { callsOf } from '../graph/nest-calls.js';
import { readGraph, type NestGraph } from '../graph/read-graph.js';
import { constructNothingInPreviews, modulesOf, onModules } from '../internals.js';
import { LifecycleModule } from '../module.js';
import { planOf } from './plan.js';

type Root = Parameters<typeof NestFactory.createApplicationContext>[0];

function asWiringError(error: unknown, warnings: readonly string[] = []): TidewellError {
  return error instanceof TidewellError
    ? error
    : new TidewellError('TIDEWELL_WIRING', [messageOf(error), ...warnings].join('\n'), { cause: error });
}

/**
 * Adds the Nest methods that would run among Tidewell's hooks to their providers' hooks, for display. Returns their
 * names.
 */
function listMovedCalls(graph: NestGraph): string[] {
  joinCycles(graph.components);
  dependOnModuleClasses(graph, 'up');
  // A start hook may register a clean-up at run time, so assume that each one does.
  for (const component of graph.components) component.cleanUps.push(...component.hooksOf('start'));
  const moves = [...movesOfStart(graph, callsOf(graph, 'up')), ...movesOfStop(graph, callsOf(graph, 'down'), [])];
  const calls = moves.flatMap((move) => move.calls);
  for (const { component, kind, name } of calls)
    component.hooks = component.hooks.concat({ kind, name, settings: {}, run: noop });
  return calls.map(({ name }) => name);
}

/** Has Nest resolve a module's graph in its preview mode, and constructs nothing. */
export async function previewNest(root: unknown): Promise<{ host: Host; nest: NestPlan; warnings: string[] }> {
  constructNothingInPreviews();
  const options = { preview: true, abortOnError: false, logger: false } as const;
  let modules: ModulesContainer | undefined;
  onModules((found) => (modules = found));
  const context = await NestFactory.createApplicationContext(root as Root, options).catch((error: unknown) => {
    throw asWiringError(error, modules && lookAlikesIn(modules));
  });
  const graph = readGraph(modulesOf(context), { isPreview: true });
  throwProblems(graph.problems);
  const nest = planOf(modulesOf(context), graph, listMovedCalls(graph));
  const findProvider = (): never => {
    throw new TidewellError('TIDEWELL_NOT_CONSTRUCTED', 'A preview has no providers to wait for. Start the app.');
  };
  const host = createRuntime({ components: graph.components, findProvider }, { logger: false });
  return { host, nest, warnings: warningsOf(modulesOf(context)) };
}

function warningsOf(modules: ModulesContainer): string[] {
  const isBare = !importsUs(modules) && [...modules.values()].some(({ metatype }) => metatype === LifecycleModule);
  return [...(isBare ? [WITHOUT_FOR_ROOT] : []), ...lookAlikesIn(modules)];
}

/**
 * Creates and initialises the app without listening. It is an HTTP app if `@nestjs/platform-express` is installed,
 * because a module may need the HTTP server.
 */
async function initialise(root: Root): Promise<{ close(): Promise<void> }> {
  const options = { abortOnError: false, logger: false } as const;
  if (!installedVersion('@nestjs/platform-express')) return NestFactory.createApplicationContext(root, options);
  return (await NestFactory.create(root, options)).init();
}

/**
 * Starts a module for `tidewell profile`. `watch` receives the app before it starts. If a hook or factory fails, this
 * still resolves, and the failure is in the app's stop report.
 */
export async function startNest(root: unknown, options: CheckedOptions, watch: (host: Host) => void): Promise<Host> {
  let host: Host | undefined;
  setProfileRun({
    options: { ...options, health: undefined },
    watch(runtime) {
      host = runtime;
      watch(host);
    },
  });
  const context = await initialise(root as Root).catch(async (error: unknown) => {
    // A failed factory shows in the stop report. A missing provider does not, so that error is thrown.
    const hasReport = host?.status.ended && (await host.status.stopped).hooks.length > 0;
    if (!hasReport) throw asWiringError(error);
  });
  if (host) return host;
  await context?.close();
  throw new TidewellError(
    'TIDEWELL_BAD_MODULE',
    'This NestJS module has nothing to profile. Import LifecycleModule.forRoot() in it.',
  );
}
