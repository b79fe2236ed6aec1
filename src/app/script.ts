import { noop } from '../common/async/promises.js';
import { pause } from '../common/async/waits.js';
import { isAbort, TidewellError } from '../common/errors.js';
import { callable, list, readOptions } from '../common/options/checks.js';
import type { Class } from '../common/tokens.js';
import { Injectable, type Dependency } from '../decorators/injection.js';
import type { DynamicModule } from '../decorators/module.js';
import type { Arguments } from '../decorators/provide.js';
import { ownerCount } from '../extensions/process/members.js';
import { signalExitCode } from '../lifecycle/index.js';
import { assemble } from './assemble.js';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from './options/options.js';
import type { Runtime } from './runtime.js';
import { assembleOrExplain, runAsProcess } from './whole-process.js';

const NAME: string = 'the script';

/**
 * Runs one function with an app's providers, as the whole process. It builds and starts only what `inject` lists and their
 * dependencies, and no consumer, worker, schedule or server takes work. A stop aborts `signal`, and waits for the function.
 * The process exits with 0, with 1 if the function threw, or with 128 + n if a signal cut it short.
 *
 * @example await runScript(AppModule, { inject: [Orders], run: (orders, { signal }) => orders.backfill(signal) });
 */
export async function runScript<const Needs extends readonly Dependency[] = []>(
  root: Class | DynamicModule,
  script: {
    inject?: Needs | undefined;
    run: (...args: [...Arguments<Needs>, { readonly signal: AbortSignal }]) => unknown;
  },
  options?: BootstrapOptions,
): Promise<never> {
  class Script {
    readonly injected: unknown[];
    constructor(...injected: unknown[]) {
      this.injected = injected;
    }
  }
  const assembly = assembleOrExplain(options, () => {
    const { inject = [], run } = readOptions(script, { inject: list, run: callable }, 'the script of runScript()');
    callable(run, 'Option "run" of the script of runScript()');
    Injectable({ inject: inject as Dependency[] })(Script);
    return assemble(root, { options, schema: BOOTSTRAP_OPTIONS, place: 'runScript()', script: Script });
  });
  const { runtime } = assembly;
  const { status, engine, extensions, work, stopReport } = runtime;
  let hasEnded = false;
  extensions.add({
    name: NAME,
    stopBegins() {
      if (!hasEnded) reportInterruption(runtime);
    },
  });

  const app = await runAsProcess(assembly);
  const args = [...app.get(Script).injected, { signal: status.draining }] as Parameters<typeof script.run>;
  const runToEnd = async (): Promise<void> => {
    try {
      await script.run(...args);
    } catch (error) {
      if (!isAbort(error, status.draining)) engine.fail(error, 'The script', 'the script failed');
    }
    hasEnded = true;
    stopReport.exitFacts.whenClean = Number(process.exitCode ?? 0);
  };
  // The function may be waiting for its signal alone, which does not keep Node running.
  void pause(Number.MAX_SAFE_INTEGER, status.draining);
  if (!status.goingDown) await work.trackForApp(NAME, runToEnd);
  void engine.stop('the script has finished');
  return new Promise(noop);
}

/** Makes a signal count as an interruption if the app takes no work and has no server. Such an app is a script, which works after `bootstrap` has resolved. */
export function reportSignalIfScript(runtime: Runtime): void {
  const { options, status, extensions, isListening } = runtime;
  if (options.intakes?.only?.length !== 0) return;
  extensions.add({
    name: NAME,
    stopBegins() {
      const isSignal = signalExitCode(status.reason) !== undefined;
      if (isSignal && !isListening() && ownerCount() === 1) reportInterruption(runtime);
    },
  });
}

/** Keeps a script that was cut short from exiting with 0, which would make a Kubernetes Job count as done. */
function reportInterruption({ status, stopReport }: Runtime): void {
  if (status.failure) return;
  const message = `The stop (${status.reason}) came before the end of the script. Run it again.`;
  stopReport.addInterruption(new TidewellError('TIDEWELL_INTERRUPTED', message), signalExitCode(status.reason) ?? 1);
}
