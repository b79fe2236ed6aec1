import type { Runtime } from '../../../app/runtime.js';
import { deferred, noop, type Deferred } from '../../../common/async/promises.js';
import { unrefTimer } from '../../../common/async/timers.js';
import { settlesWithin } from '../../../common/async/waits.js';
import { STREAMS_SHARE } from '../../../common/limits.js';
import { catchableSignal } from '../../../common/options/checks.js';
import type { Undo } from '../../../common/patch/patch.js';
import { ownerCount } from '../../../extensions/process/members.js';
import { takeProcess, type Ownership } from '../../../extensions/process/process.js';
import { listenFor, otherListeners } from '../../../extensions/process/signals/other-listeners.js';
import { signalExitCode } from '../../../lifecycle/index.js';
import { flushNestLog, nestLogIsOff, type NestOptions } from '../options.js';
import type { AppFacts } from './facts.js';
import type { Patience } from './patience.js';
import { followSignalHandlers, type HandlerCall } from './signal-handlers.js';

/**
 * The default signals of `enableShutdownHooks()`. Nest's own list also has faults such as SIGSEGV, after which no hook
 * can run.
 */
const NESTS_SIGNALS: readonly string[] = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

const CRASHES: readonly string[] = ['uncaughtException', 'unhandledRejection'];

/** The kind of app, as far as is known yet. A `script` is a standalone context; a `service` has called `listen()`. */
export type Role = 'created' | 'script' | 'service' | 'initialised';

/** The `process.exitCode` set by a failed start. It is cleared if the process goes on to create another app. */
let codeOfFailedStart: number | undefined;

interface Needs {
  readonly runtime: Runtime;
  readonly facts: AppFacts;
  readonly role: () => Role;
  readonly patience: Patience;
}

/**
 * Handles signals, crashes and the process exit for a Nest app. Unlike under `bootstrap`, the app's own code may need
 * to keep running after the shutdown.
 */
export class NestProcess {
  readonly #runtime: Runtime;
  readonly #needs: Needs;
  readonly #closeCalled: Deferred<void> = deferred();
  /** The promises that the app's own signal handlers have returned. */
  readonly #handlers: Promise<unknown>[] = [];
  #ownership: Ownership | undefined;
  #stopFollowing: Undo = noop;
  #logsThroughNest: boolean = true;
  #hasAskedForHangUp: boolean = false;
  /** Whether the app's own code listens for the signal that began the stop. */
  #hasOwnHandler: boolean = false;
  /** Whether the app's own code has called `close()` during the stop, and may have more to do after it. */
  #isAwaited: boolean = false;

  constructor(needs: Needs) {
    const { status } = needs.runtime;
    this.#runtime = needs.runtime;
    this.#needs = needs;
    // setImmediate lets code that awaits the start or close() run first. That code may cancel the exit.
    void status.stopped.then(({ exitCode }) => {
      if (this.#ownership) setImmediate(() => void this.#exit(exitCode));
    });
  }

  /** Whether Tidewell will exit the process when the shutdown ends. */
  get endsProcess(): boolean {
    return this.#ownership !== undefined;
  }

  /** Installs the signal and crash handlers. Called again to reinstall them once the module's options are known. */
  take({ logsThroughNest }: NestOptions): void {
    const { signals } = this.#runtime;
    this.#logsThroughNest = logsThroughNest;
    if (process.exitCode === codeOfFailedStart) process.exitCode = undefined;
    codeOfFailedStart = undefined;
    // Node drops a pending signal if the signal has no listener even for a moment, so keep a placeholder.
    const placeholders = [...signals.taken].map((signal) => listenFor(signal, noop));
    this.#release(this.#ownership);
    this.#ownership = takeProcess(this.#runtime, {
      emptyLoop: () => this.#stopsOnEmptyLoop(),
      livesOnWithSentry: true,
      unsticks: () => this.#needs.patience.unstick(),
      signal: (signal) => signal !== 'SIGHUP' || this.#stopsOnHangUp(),
    });
    for (const remove of placeholders) remove();
    this.#stopFollowing = followSignalHandlers(signals.taken, (call) => this.#awaitHandler(call));
  }

  /** Resolves when the apps that this one replaces have closed their listeners. */
  async portsFreed(): Promise<void> {
    await this.#ownership?.portsFreed();
  }

  /** Adds the signals passed to `enableShutdownHooks(given)`, or the default signals if none were passed. */
  addSignals(given: unknown): void {
    const named = Array.isArray(given) ? given.map((signal) => String(signal).trim().toUpperCase()) : [];
    const unnamed = this.#runtime.options.signals ?? NESTS_SIGNALS;
    this.#hasAskedForHangUp ||= named.length === 0 || named.includes('SIGHUP');
    for (const name of named.length > 0 ? named : unnamed)
      this.#ownership?.addSignal(catchableSignal(name, 'A signal given to enableShutdownHooks()'));
  }

  /**
   * Lets the caller of `close()` keep running after the shutdown. If that call began the shutdown, Tidewell does not
   * exit the process. Otherwise the caller has until the shutdown deadline.
   */
  noteClose(): void {
    this.#closeCalled.resolve();
    this.#needs.facts.closesOnSignal ||= this.#hasOwnHandler;
    if (this.#runtime.status.goingDown) this.#isAwaited = true;
    else this.handBackAtEnd({ setsExitCode: true });
  }

  handBackAtEnd({ setsExitCode }: { setsExitCode: boolean }): void {
    const ownership = this.#ownership;
    if (!ownership) return;
    this.#ownership = undefined;
    void this.#runtime.status.stopped.then(({ exitCode }) => {
      flushNestLog();
      this.#release(ownership);
      if (!setsExitCode || exitCode === 0) return;
      process.exitCode = exitCode;
      if (!this.#runtime.status.wasReady) codeOfFailedStart = exitCode;
    });
  }

  #release(ownership: Ownership | undefined): void {
    this.#stopFollowing();
    ownership?.release();
  }

  /** By default SIGHUP does not stop an app that has its own listener, which usually reloads or reopens a log file. */
  #stopsOnHangUp(): boolean {
    return this.#hasAskedForHangUp || !!this.#runtime.options.signals || otherListeners('SIGHUP').length === 0;
  }

  #stopsOnEmptyLoop(): boolean {
    const { status, runner } = this.#runtime;
    // An empty event loop during a start hook means that the hook is stuck, which fails the start instead.
    if (!status.wasReady && runner.running.size > 0) return false;
    const role = this.#needs.role();
    // Another `beforeExit` listener suggests a serverless runtime, where an empty loop only ends one invocation.
    return role === 'service' || (role === 'script' && process.listenerCount('beforeExit') === 1);
  }

  noteStop(): void {
    const { status, stopReport } = this.#runtime;
    const reason = String(status.reason);
    if (!this.endsProcess) return;
    this.#hasOwnHandler = signalExitCode(reason) !== undefined && otherListeners(reason).length > 0;
    // Nest's logger is off, but Node would have printed the crash, so print it here.
    if (CRASHES.includes(reason) && this.#logsThroughNest && nestLogIsOff()) console.error(status.failure?.error);
    const mayBeScript = ['created', 'script'].includes(this.#needs.role());
    if (mayBeScript && ownerCount() === 1) stopReport.exitFacts.whenClean = signalExitCode(reason);
  }

  /**
   * Keeps the servers open while the app's own signal handler runs. Without `enableShutdownHooks()`, a plain Nest app
   * would keep serving until that handler calls `close()`.
   */
  #awaitHandler({ signal, ended, goesOn }: HandlerCall): void {
    const { settings, status, work, stopReport } = this.#runtime;
    if (status.reason !== signal) return;
    if (ended) this.#addHandler(ended);
    // A script's handler may just set a flag that the main loop checks later.
    const takesCharge = goesOn || this.#needs.role() === 'script';
    if (this.#needs.facts.hasShutdownHooks || !takesCharge) return;
    const closed = this.#closeCalled.promise.then(() => (stopReport.exitFacts.whenClean = undefined));
    const closesOrEnds = Promise.race([closed, ...(ended ? [ended] : [])]);
    const limit = settings.writeOffAfter * (ended ? 1 : STREAMS_SHARE);
    void work
      .add(`the app's ${signal} handler`, 'delay')
      .during(() => settlesWithin(closesOrEnds, limit, status.termination));
  }

  #addHandler(ended: Promise<unknown>): void {
    const { facts } = this.#needs;
    this.#handlers.push(ended);
    facts.pendingHandlers++;
    void ended.then(() => facts.pendingHandlers--);
  }

  async #exit(exitCode: number): Promise<void> {
    const { status } = this.#runtime;
    const ownership = this.#ownership;
    if (!ownership) return;
    flushNestLog();
    const exit = (): void => void ownership.exit(exitCode);
    if (!this.#isAwaited && this.#handlers.length === 0) return exit();
    if (exitCode !== 0) process.exitCode = exitCode;
    process.once('beforeExit', exit);
    unrefTimer(status.deadline - performance.now(), exit);
    // With no handler promise to await, only an empty event loop shows that the caller of `close()` has finished.
    if (this.#handlers.length === 0) return;
    await Promise.all(this.#handlers);
    exit();
  }
}
