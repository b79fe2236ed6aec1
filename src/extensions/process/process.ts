import { noop } from '../../common/async/promises.js';
import { pause, settlesBefore } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import type { RunningIntake } from '../../lifecycle/index.js';
import { stopsOnRejection } from './crashes.js';
import { watchEarlyExit } from './exit/early-exit.js';
import { Exit } from './exit/exit.js';
import { followManager } from './managers.js';
import { ProcessMember } from './members.js';
import type { ProcessApp } from './process-app.js';
import { listenFor } from './signals/other-listeners.js';
import { takeSignals } from './signals/signals.js';
import { warnOfWrapper } from './signals/wrapper.js';

const NOTHING_LEFT: string = 'nothing left to do';

export interface Ownership {
  /** Flushes the output, logs the handles that are still open, and exits, unless another app is still running. */
  exit(exitCode: number): Promise<void>;
  addSignal(signal: NodeJS.Signals): void;
  /** Resolves when the apps that this one replaces have closed their listeners. */
  portsFreed(): Promise<unknown> | undefined;
  /** Removes the app's listeners from the process, without exiting. */
  release(): void;
}

/**
 * Decides whether a signal or an empty event loop stops the app, or is left to other code. The functions are called on
 * each such event.
 */
export interface StopsOn {
  readonly emptyLoop: () => boolean;
  readonly signal: (signal: NodeJS.Signals) => boolean;
  /**
   * Keeps the app running after an unhandled rejection if Sentry listens for it, as the app did before it adopted
   * Tidewell.
   */
  readonly livesOnWithSentry?: boolean;
  /**
   * Called when the event loop runs empty during the stop. Returns true if it has unblocked the stop, which is then not
   * terminated.
   */
  readonly unsticks?: () => boolean;
}

const ALWAYS: StopsOn = { emptyLoop: () => true, signal: () => true };

/** Makes signals, managers, crashes and an empty event loop stop the app. */
export function takeProcess(app: ProcessApp, stopsOn: StopsOn = ALWAYS): Ownership {
  const { engine, status } = app;
  const member = new ProcessMember({
    stop: (reason) => void engine.stop(reason),
    stopped: status.stopped,
    portsFreed: () => portsFreed(app),
  });
  warnOfWrapper(app);
  const release = (): void => {
    for (const step of undo) step();
  };
  const exit = new Exit({ ...app, member, release });
  const stopListening = listenForEnds(app, stopsOn);
  const signals = takeSignals(app, stopsOn.signal, (signal, exitCode) => void exit.force(signal, exitCode));
  const undo = [
    stopListening,
    signals.release,
    watchEarlyExit(app),
    followManager(app),
    app.calls.watch(),
    app.keepTerminationLog(),
    () => member.leave(),
  ];
  return {
    exit: (exitCode) => exit.begin(exitCode),
    addSignal: signals.add,
    portsFreed: () => member.portsFreed(),
    release,
  };
}

function portsFreed({ status, options, listeners }: ProcessApp): Promise<unknown> | undefined {
  if (!status.goingDown) return undefined;
  const hasProbePort = options.health?.port !== undefined;
  return hasProbePort ? status.stopped : settlesBefore(status.stopped, listeners.closing);
}

/** Listens for a crash and for an empty event loop. Returns a function that removes the listeners. */
function listenForEnds(app: ProcessApp, stopsOn: StopsOn): () => void {
  const { engine, status, options, outcomes, intakes } = app;
  const onException = (error: unknown): void => engine.fail(error, 'Uncaught exception: the app', 'uncaughtException');
  const onRejection = (error: unknown): void => {
    if (stopsOnRejection(app, stopsOn.livesOnWithSentry ?? false))
      engine.fail(error, 'Unhandled rejection: the app', 'unhandledRejection');
  };
  const onEmptyLoop = (): void => {
    if (!status.goingDown && !stopsOn.emptyLoop()) return;
    // A paused consumer may have closed the connection that kept the process alive. Node emits `beforeExit` again after
    // this timer.
    const isHeld = !status.goingDown && intakes.all.some(awaitsRelease);
    if (isHeld) return void pause(LIMITS.heldProcess, status.draining);
    const { givenUp } = outcomes;
    if (status.goingDown && stopsOn.unsticks?.()) return void setImmediate(noop);
    if (status.goingDown) void engine.terminate('nothing is left that could finish its hooks');
    else if (givenUp) engine.fail(givenUp.error, `Worker ${givenUp.name}`, NOTHING_LEFT);
    else void engine.stop(NOTHING_LEFT);
    // Node emits `beforeExit` again only if the loop has had something to run.
    if (!status.ended) setImmediate(noop);
  };

  // A closed pipe on stdout or stderr must not crash the app.
  const onBrokenOutput = (): void => undefined;
  const outputs = [process.stdout, process.stderr];
  for (const output of outputs) output.on('error', onBrokenOutput);
  const undo = [listenFor('beforeExit', onEmptyLoop)];
  if (options.onCrash !== false)
    undo.push(listenFor('uncaughtException', onException), listenFor('unhandledRejection', onRejection));
  return () => {
    for (const output of outputs) output.off('error', onBrokenOutput);
    for (const step of undo) step();
  };
}

/**
 * Whether the intake is paused and would take work once it is resumed. An intake outside the process's role never
 * resumes.
 */
function awaitsRelease({ wanted, heldBy, source }: RunningIntake): boolean {
  return wanted === 'held' && !heldBy.has('role') && (source.wouldRun?.() ?? true);
}
