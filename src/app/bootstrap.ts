import type { Class } from '../common/tokens.js';
import type { DynamicModule } from '../decorators/module.js';
import type { App } from './app.js';
import { assemble } from './assemble.js';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from './options/options.js';
import { assembleOrExplain, runAsProcess } from './whole-process.js';
import { reportSignalIfScript } from './script.js';

/**
 * Runs an app as the whole process: starts it, resolves to it, stops it on a signal, a crash or an empty event loop, and
 * then exits. On a wiring mistake it rejects, and if nothing catches that, prints the mistakes and exits 1.
 * If the start fails or is interrupted, it exits without settling.
 * Several apps share the process, which ends with the last of them.
 *
 * @example void bootstrap(AppModule, { drainDelay: '5s' });
 */
export async function bootstrap(root: Class | DynamicModule, options?: BootstrapOptions): Promise<App> {
  const assembly = assembleOrExplain(options, () =>
    assemble(root, { options, schema: BOOTSTRAP_OPTIONS, place: 'bootstrap()' }),
  );
  reportSignalIfScript(assembly.runtime);
  return runAsProcess(assembly);
}
