import { noop, within } from '../common/async.js';
import { TERMINATE_GRACE } from '../workers/runs/attempt.js';
import { flushDeadline, flushOutput } from './flush.js';
import { followManager } from './managers.js';
import { joinOwners } from './owners.js';
import type { Runtime } from './runtime.js';
import { takeSignals } from './signals.js';

/** What a forced exit allows the workers to end in, and then the terminate hooks. */
const FORCE_GRACE: number = TERMINATE_GRACE + 1000;

const NOTHING_LEFT: string = 'nothing left to do';

export interface Ownership {
  /** Flushes the output, names what is still open, and ends the process. */
  exit(exitCode: number): Promise<void>;
  addSignal(signal: NodeJS.Signals): void;
  /** Gives the process back, unharmed. */
  release(): void;
}

/** Is asked each time, by an app that leaves some of these to other code. */
export interface StopsOn {
  readonly emptyLoop: () => boolean;
  readonly rejection: () => boolean;
}

const ALWAYS: StopsOn = { emptyLoop: () => true, rejection: () => true };

/** Makes signals, crashes and an empty event loop stop the app. */
export function takeProcess(runtime: Runtime, stopsOn: StopsOn = ALWAYS): Ownership {
  const { options, host, workers } = runtime;
  const { engine, status, ledger } = host;
  const share = joinOwners((reason) => void engine.stop(reason));
  let forcedCode: number | undefined;
  let exiting: Promise<void> | undefined;

  const flushAndExit = async (reportedCode: number): Promise<void> => {
    await flushOutput(runtime, forcedCode === undefined ? flushDeadline(host) : 0, { isLast: share.isLast() });
    const othersCode = await share.finish(reportedCode, status.reason ?? NOTHING_LEFT);
    // What goes wrong after the report, such as a crash while the output flushes, counts too.
    const lateCode = ledger.failed ? 1 : process.exitCode;
    process.exit(forcedCode ?? (reportedCode || othersCode || lateCode));
  };
  const exit = (exitCode: number): Promise<void> => {
    exiting ??= flushAndExit(exitCode);
    return exiting;
  };
  const force = (signal: string, exitCode: number): void => {
    forcedCode = exitCode;
    ledger.requestedCode = exitCode;
    if (exiting) process.exit(exitCode);
    void within(engine.terminate(`repeated ${signal}`), FORCE_GRACE).then(() => exit(exitCode));
  };
  const onException = (error: unknown): void => engine.fail(error, 'Uncaught exception: the app', 'uncaughtException');
  const onRejection = (error: unknown): void => {
    if (stopsOn.rejection()) engine.fail(error, 'Unhandled rejection: the app', 'unhandledRejection');
  };
  const onEmptyLoop = (): void => {
    if (!status.goingDown && !stopsOn.emptyLoop()) return;
    const { givenUp } = workers.outcomes;
    if (status.goingDown) void engine.terminate('nothing is left that could finish its hooks');
    else if (givenUp) engine.fail(givenUp.error, `Worker ${givenUp.name}`, NOTHING_LEFT);
    else void engine.stop(NOTHING_LEFT);
    // Node asks again only if the loop has had something to run.
    if (!status.ended) setImmediate(noop);
  };

  const listeners: [NodeJS.EventEmitter, string, (...args: unknown[]) => void][] = [
    [process, 'beforeExit', onEmptyLoop],
    // A reader that has gone away is no reason to crash.
    [process.stdout, 'error', noop],
    [process.stderr, 'error', noop],
  ];
  if (options.onCrash !== false)
    listeners.push([process, 'uncaughtException', onException], [process, 'unhandledRejection', onRejection]);
  for (const [emitter, event, listener] of listeners) emitter.prependListener(event, listener);
  const signals = takeSignals(runtime, force);
  const undo = [signals.release, followManager(host), share.leave];
  return {
    exit,
    addSignal: signals.add,
    release() {
      for (const [emitter, event, listener] of listeners) emitter.off(event, listener);
      for (const step of undo) step();
    },
  };
}
