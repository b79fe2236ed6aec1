import { attempt, nextTurn, noop, within } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import { listOf } from '../common/text.js';
import { share } from '../lifecycle/settings.js';
import { openHandles } from './handles.js';
import { followManager } from './managers.js';
import type { Runtime } from './runtime.js';
import { takeSignals } from './signals.js';

/** A global symbol, so that a second copy of the package sees it too. */
const OWNER: unique symbol = Symbol.for('tidewell.processOwner');
const shared: { [OWNER]?: boolean } = globalThis as object;

/** What a forced exit allows the terminate hooks, and the least that output is allowed to flush. */
const FORCE_GRACE: number = 1000;
const LEAST_FLUSH: number = 100;

export interface Ownership {
  /** Flushes the output, names what is still open, and ends the process. */
  exit(exitCode: number): Promise<void>;
  /** Gives the process back, unharmed. */
  release(): void;
}

export function processIsTaken(): boolean {
  return shared[OWNER] === true;
}

/** Makes any later `bootstrap()` fail before it constructs anything. */
export function reserveProcess(): void {
  shared[OWNER] = true;
}

/** Makes signals, crashes and an empty event loop stop the app. */
export function takeProcess(runtime: Runtime): Ownership {
  if (processIsTaken()) {
    throw new TidewellError(
      'TIDEWELL_ALREADY_BOOTSTRAPPED',
      'bootstrap() was called twice in one process, and only one app can own its signals and exit. Use createApp() for the other.',
    );
  }
  reserveProcess();
  const { engine, options } = runtime;
  let forcedCode: number | undefined;
  let exiting: Promise<void> | undefined;
  const exit = (exitCode: number): Promise<void> =>
    (exiting ??= finish(runtime, forcedCode !== undefined).then(() =>
      // What goes wrong after the report, such as a crash while the output flushes, counts too.
      process.exit(forcedCode ?? (exitCode || (engine.runner.ledger.failed ? 1 : process.exitCode))),
    ));

  const force = (signal: string, exitCode: number): void => {
    engine.runner.ledger.requestedCode = forcedCode = exitCode;
    if (exiting) process.exit(exitCode);
    void within(engine.terminate(`repeated ${signal}`), FORCE_GRACE).then(() => exit(exitCode));
  };
  const onException = (error: unknown): void => engine.fail(error, 'Uncaught exception: the app', 'uncaughtException');
  const onRejection = (error: unknown): void =>
    engine.fail(error, 'Unhandled rejection: the app', 'unhandledRejection');
  const onEmptyLoop = (): void => {
    if (engine.status.goingDown) void engine.terminate('nothing is left that could finish its hooks');
    else void engine.stop('nothing left to do');
    // Node asks again only if the loop has had something to run.
    if (!engine.status.ended) setImmediate(noop);
  };

  const listeners: [NodeJS.EventEmitter, string, (...args: unknown[]) => void][] = [
    [process, 'beforeExit', onEmptyLoop],
    // A reader that has gone away is no reason to crash.
    [process.stdout, 'error', noop],
    [process.stderr, 'error', noop],
  ];
  if (options.onCrash !== false)
    listeners.push([process, 'uncaughtException', onException], [process, 'unhandledRejection', onRejection]);
  for (const [emitter, event, listener] of listeners) emitter.on(event, listener);
  const undo = [takeSignals(runtime, force), followManager(runtime)];
  return {
    exit,
    release() {
      for (const [emitter, event, listener] of listeners) emitter.off(event, listener);
      for (const step of undo) step();
      shared[OWNER] = false;
    },
  };
}

async function finish({ engine, logger }: Runtime, forced: boolean): Promise<void> {
  const deadline = forced
    ? 0
    : Math.min(engine.deadline, performance.now() + Math.min(engine.runner.settings.hookTimeout, 60_000));
  const flush = (all: (() => unknown)[], followed: boolean): Promise<boolean> =>
    within(Promise.allSettled(all.map(attempt)), Math.max(share(deadline, followed), LEAST_FLUSH));

  await flush(engine.flushes, true);
  // Handles that were closed by the last hook, and code that awaits stop(), get their turn first.
  await nextTurn();
  await nextTurn();
  const open = openHandles();
  if (open.length > 0)
    engine.status.events.emit({ type: 'warning', message: `Exiting with these still open: ${listOf(open)}` });

  const streams = [process.stdout, process.stderr].map(
    (stream) => () => new Promise((resolve) => stream.write('', resolve)),
  );
  await flush(
    [() => new Promise<void>((resolve) => (logger?.flush ? logger.flush(resolve) : resolve())), ...streams],
    false,
  );
}
