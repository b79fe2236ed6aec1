import { noop } from '../common/async/promises.js';
import { TidewellError } from '../common/errors.js';
import type { Class } from '../common/tokens.js';
import type { DynamicModule } from '../decorators/module.js';
import { warnOfCrashListener } from '../extensions/process/crashes.js';
import { refuseIfReserved } from '../extensions/process/members.js';
import { takeProcess } from '../extensions/process/process.js';
import { watchStrayServers } from '../extensions/process/stray-servers.js';
import { printIfUncaught } from '../extensions/process/uncaught-mistake.js';
import { App } from './app.js';
import { assemble, type Assembly } from './assemble.js';
import { terminationLogOf, writeTerminationLog } from './log/termination-log.js';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from './options/options.js';

/**
 * Runs an app as the whole process: starts it, resolves to it, stops it on a signal, a crash or an empty event loop, and
 * then exits. On a wiring mistake it rejects, and if nothing catches that, prints the mistakes and exits 1.
 * If the start fails or is interrupted, it exits without settling.
 * Several apps share the process, which ends with the last of them.
 *
 * @example void bootstrap(AppModule, { drainDelay: '5s' });
 */
export async function bootstrap(root: Class | DynamicModule, options?: BootstrapOptions): Promise<App> {
  const assembly = assembleOrExplain(root, options);
  const app = new App(assembly);
  refuseIfReserved();
  const { runtime } = assembly;
  const ownership = takeProcess(runtime);
  watchStrayServers(runtime);
  warnOfCrashListener(runtime);
  const { status } = runtime;
  void status.stopped.then(({ exitCode }) => ownership.exit(exitCode));
  const portsFreed = ownership.portsFreed();
  if (portsFreed) await portsFreed;
  await app.start().catch(() => new Promise(noop));
  return app;
}

function assembleOrExplain(root: unknown, options: BootstrapOptions | undefined): Assembly {
  try {
    return assemble(root, { options, schema: BOOTSTRAP_OPTIONS, place: 'bootstrap()' });
  } catch (error) {
    if (!(error instanceof TidewellError)) throw error;
    printIfUncaught(error);
    const path = terminationLogOf(options?.terminationLog);
    if (path) writeTerminationLog(path, error.message.split('\n'));
    throw error;
  }
}
