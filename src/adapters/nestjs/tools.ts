import { InitializeOnPreviewAllowlist, NestFactory } from '@nestjs/core';
import type { CheckedOptions } from '../../app/options/options.js';
import { createRuntime } from '../../app/runtime.js';
import { messageOf, TidewellError } from '../../common/errors.js';
import { patch } from '../../common/patch/patch.js';
import type { Host } from '../../host/host.js';
import { readGraph } from './graph.js';
import type { NestApp } from './nest-app.js';
import { borrowNestHooks } from './nest-hooks.js';
import { setTrial } from './trial.js';

type Root = Parameters<typeof NestFactory.createApplicationContext>[0];

function asWiringError(error: unknown): TidewellError {
  return error instanceof TidewellError
    ? error
    : new TidewellError('TIDEWELL_WIRING', messageOf(error), { cause: error });
}

/** Has Nest resolve a module's graph in its preview mode, and constructs nothing. */
export async function previewNest(root: unknown): Promise<Host> {
  // Some packages ask to be constructed and initialised even then.
  patch(InitializeOnPreviewAllowlist, 'has', () => false);
  const options = { preview: true, abortOnError: false, logger: false } as const;
  const context = await NestFactory.createApplicationContext(root as Root, options).catch((error: unknown) => {
    throw asWiringError(error);
  });
  const graph = readGraph((context as unknown as NestApp).container.getModules(), { preview: true });
  borrowNestHooks(graph, { call: () => undefined }, []);
  const findProvider = (): never => {
    throw new TidewellError('TIDEWELL_NOT_CONSTRUCTED', 'A preview has no providers to wait for. Start the app.');
  };
  return createRuntime({ components: graph.components, findProvider }, { logger: false });
}

/** Starts a module as a standalone context. `watch` is given the app before it starts. A failed start is in its report. */
export async function startNest(root: unknown, options: CheckedOptions, watch: (host: Host) => void): Promise<Host> {
  let host: Host | undefined;
  setTrial({
    options: { ...options, health: undefined },
    watch(runtime) {
      host = runtime;
      watch(host);
    },
  });
  const context = await NestFactory.createApplicationContext(root as Root, {
    abortOnError: false,
    logger: false,
  }).catch((error: unknown) => {
    if (!host?.status.ended) throw asWiringError(error);
  });
  if (host) return host;
  await context?.close();
  throw new TidewellError(
    'TIDEWELL_BAD_MODULE',
    'This NestJS module has nothing to profile. Import LifecycleModule.forRoot() in it.',
  );
}
