import { noop } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import type { Class } from '../common/tokens.js';
import type { DynamicModule } from '../decorators/module.js';
import { App } from './app.js';
import { assemble } from './assemble.js';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from './options.js';
import { ownerCount, processIsReserved } from './owners.js';
import { takeProcess } from './process.js';

/**
 * Runs an app as the whole process: starts it, resolves to it, stops it on a signal, a crash or an empty event loop, and
 * then exits. It rejects on a wiring mistake. If the start fails or is interrupted, it exits without settling.
 *
 * @example void bootstrap(AppModule, { drainDelay: '5s' });
 */
export async function bootstrap(root: Class | DynamicModule, options?: BootstrapOptions): Promise<App> {
  const assembly = assemble(root, { options, schema: BOOTSTRAP_OPTIONS, place: 'bootstrap()' });
  const app = new App(assembly);
  if (ownerCount() > 0 || processIsReserved()) {
    throw new TidewellError(
      'TIDEWELL_ALREADY_BOOTSTRAPPED',
      'bootstrap() was called twice in one process, and only one app can own its signals and exit. Use createApp() for the other.',
    );
  }
  const ownership = takeProcess(assembly.runtime);
  const { engine } = assembly.runtime.host;
  void engine.report.then(({ exitCode }) => ownership.exit(exitCode));
  await app.start().catch(() => new Promise(noop));
  return app;
}
