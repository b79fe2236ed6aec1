import { assemble } from '../app/assemble.js';
import { APP_OPTIONS, type CheckedOptions } from '../app/options/options.js';
import type { Runtime } from '../app/runtime.js';
import { noop } from '../common/async/promises.js';
import type { Host } from '../host/host.js';
import type { NestPlan } from '../inspect/nest-plan.js';
import { isNestModule } from './load-module.js';

function assembleOwn(root: unknown, options: CheckedOptions): Runtime {
  return assemble(root, { options, schema: APP_OPTIONS, place: 'tidewell' }).runtime;
}

/** Checks the wiring of a Tidewell or Nest module, without constructing any provider. */
export async function previewApp(root: unknown): Promise<{ host: Host; nest?: NestPlan; warnings: readonly string[] }> {
  if (!isNestModule(root)) {
    const host = assembleOwn(root, { logger: false });
    return { host, warnings: host.options.warnings ?? [] };
  }
  const { previewNest } = await import('../adapters/nestjs/cli/tools.js');
  return previewNest(root);
}

/**
 * Starts a Tidewell or Nest module. `watch` is called with the app before it starts. A failed start does not reject,
 * and is recorded in the app's report.
 */
export async function startApp(root: unknown, options: CheckedOptions, watch: (host: Host) => void): Promise<Host> {
  if (isNestModule(root)) {
    const { startNest } = await import('../adapters/nestjs/cli/tools.js');
    return startNest(root, options, watch);
  }
  const host = assembleOwn(root, options);
  watch(host);
  const { engine } = host;
  await engine.start().catch(noop);
  return host;
}
