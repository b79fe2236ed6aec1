import { noop } from '../common/async.js';
import type { Class } from '../common/tokens.js';
import type { DynamicModule } from '../decorators/module.js';
import { App } from './app.js';
import { assemble } from './assemble.js';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from './options.js';
import { refuseIfReserved } from './owners.js';
import { takeProcess } from './process.js';
import { watchStrayServers } from './stray-servers.js';

/**
 * Runs an app as the whole process: starts it, resolves to it, stops it on a signal, a crash or an empty event loop, and
 * then exits. It rejects on a wiring mistake. If the start fails or is interrupted, it exits without settling.
 * Several apps share the process, which ends with the last of them.
 *
 * @example void bootstrap(AppModule, { drainDelay: '5s' });
 */
export async function bootstrap(root: Class | DynamicModule, options?: BootstrapOptions): Promise<App> {
  const assembly = assemble(root, { options, schema: BOOTSTRAP_OPTIONS, place: 'bootstrap()' });
  const app = new App(assembly);
  refuseIfReserved();
  const { runtime } = assembly;
  const ownership = takeProcess(runtime);
  watchStrayServers(runtime);
  void runtime.host.engine.report.then(({ exitCode }) => ownership.exit(exitCode));
  const portsFreed = ownership.portsFreed();
  if (portsFreed) await portsFreed;
  await app.start().catch(() => new Promise(noop));
  return app;
}
