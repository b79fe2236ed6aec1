import { noop } from '../common/async/promises.js';
import { TidewellError } from '../common/errors.js';
import { warnOfCrashListener } from '../extensions/process/crashes.js';
import { refuseIfReserved } from '../extensions/process/members.js';
import { takeProcess } from '../extensions/process/process.js';
import { watchStrayServers } from '../extensions/process/stray-servers.js';
import { printIfUncaught } from '../extensions/process/uncaught-mistake.js';
import { App } from './app.js';
import type { Assembly } from './assemble.js';
import { terminationLogOf, writeTerminationLog } from './log/termination-log.js';
import type { BootstrapOptions } from './options/options.js';

/** Calls `assemble`. A wiring mistake also goes to the termination log, and is printed if nothing catches it. */
export function assembleOrExplain(options: BootstrapOptions | undefined, assemble: () => Assembly): Assembly {
  try {
    return assemble();
  } catch (error) {
    if (!(error instanceof TidewellError)) throw error;
    printIfUncaught(error);
    const path = terminationLogOf(options?.terminationLog);
    if (path) writeTerminationLog(path, error.message.split('\n'));
    throw error;
  }
}

/** Starts an app that takes the signals, and that ends the process when it has stopped. If the start fails, this never settles. */
export async function runAsProcess(assembly: Assembly): Promise<App> {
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
