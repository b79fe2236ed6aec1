import { assemble } from '../app/assemble.js';
import { APP_OPTIONS, type CheckedOptions } from '../app/options/options.js';
import { noop } from '../common/async/promises.js';
import type { Host } from '../host/host.js';
import type { NestPlan } from '../inspect/nest-plan.js';
import { isNestModule } from './load-module.js';

function assembleOwn(root: unknown, options: CheckedOptions): Host {
  return assemble(root, { options, schema: APP_OPTIONS, place: 'tidewell' }).runtime;
}

/** Checks the wiring of a module, ours or Nest's, and constructs nothing. */
export async function previewApp(root: unknown): Promise<{ host: Host; nest?: NestPlan }> {
  if (!isNestModule(root)) return { host: assembleOwn(root, { logger: false }) };
  const { previewNest } = await import('../adapters/nestjs/cli/tools.js');
  return previewNest(root);
}

/** Starts a module, ours or Nest's. `watch` is given the app first. A failed start is in the app's report. */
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
