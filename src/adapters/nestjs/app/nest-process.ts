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

/** The signals of `enableShutdownHooks()` when it is given none. Nest's list also has faults, such as SIGSEGV, which no hook survives. */
const NESTS_SIGNALS: readonly string[] = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

const CRASHES: readonly string[] = ['uncaughtException', 'unhandledRejection'];

/** What the app has turned out to be so far. A `script` is a standalone context; a `service` was asked to listen. */
export type Role = 'created' | 'script' | 'service' | 'initialised';

/** The exit code that a failed start has left, which is void if the process goes on to make another app. */
let codeOfFailedStart: number | undefined;

interface Needs {
  readonly runtime: Runtime;
  readonly facts: AppFacts;
  readonly role: () => Role;
  readonly patience: Patience;
}

/** A Nest app's hold on the process. Unlike under `bootstrap`, the app's own code may want to go on after the stop. */
export class NestProcess {
  readonly #runtime: Runtime;
  readonly #needs: Needs;
  readonly #closeCalled: Deferred<void> = deferred();
  /** What the app's own handlers of the signal have returned. */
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
    // Whoever waits for the start or the close hears first, and may take the process back.
    void status.stopped.then(({ exitCode }) => {
      if (this.#ownership) setImmediate(() => void this.#exit(exitCode));
    });
  }

  /** Whether the end of the stop will be the end of the process. */
  get endsProcess(): boolean {
    return this.#ownership !== undefined;
  }

  /** Takes the process, or takes it anew by the options that have just become known. */
  take({ logsThroughNest }: NestOptions): void {
    const { signals } = this.#runtime;
    this.#logsThroughNest = logsThroughNest;
    if (process.exitCode === codeOfFailedStart) process.exitCode = undefined;
    codeOfFailedStart = undefined;
    // Node forgets a signal that is on its way, if that is left without a listener for a moment.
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

  /** Does what `enableShutdownHooks(given)` asks. */
  addSignals(given: unknown): void {
    const named = Array.isArray(given) ? given.map((signal) => String(signal).trim().toUpperCase()) : [];
    const unnamed = this.#runtime.options.signals ?? NESTS_SIGNALS;
    this.#hasAskedForHangUp ||= named.length === 0 || named.includes('SIGHUP');
    for (const name of named.length > 0 ? named : unnamed)
      this.#ownership?.addSignal(catchableSignal(name, 'A signal given to enableShutdownHooks()'));
  }

  /** Lets the caller of `close()` go on: for as long as it likes if it began the stop, and else within the deadline. */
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

  /** An app that listens for SIGHUP itself uses it to reload, or to open its log anew. */
  #stopsOnHangUp(): boolean {
    return this.#hasAskedForHangUp || !!this.#runtime.options.signals || otherListeners('SIGHUP').length === 0;
  }

  #stopsOnEmptyLoop(): boolean {
    const { status, runner } = this.#runtime;
    // A hook of the start that is stuck fails the start instead.
    if (!status.wasReady && runner.running.size > 0) return false;
    const role = this.#needs.role();
    // A function runtime listens too: it takes an empty loop for the end of one call, and then brings the next.
    return role === 'service' || (role === 'script' && process.listenerCount('beforeExit') === 1);
  }

  noteStop(): void {
    const { status, stopReport } = this.#runtime;
    const reason = String(status.reason);
    if (!this.endsProcess) return;
    this.#hasOwnHandler = signalExitCode(reason) !== undefined && otherListeners(reason).length > 0;
    // Node would have printed a crash, whatever Nest's logger does.
    if (CRASHES.includes(reason) && this.#logsThroughNest && nestLogIsOff()) console.error(status.failure?.error);
    const mayBeScript = ['created', 'script'].includes(this.#needs.role());
    if (mayBeScript && ownerCount() === 1) stopReport.exitFacts.whenClean = signalExitCode(reason);
  }

  /** Without Nest's shutdown hooks, the app would serve until its own handler calls `close()`. */
  #awaitHandler({ signal, ended, goesOn }: HandlerCall): void {
    const { settings, status, work, stopReport } = this.#runtime;
    if (status.reason !== signal) return;
    if (ended) this.#addHandler(ended);
    // A script's handler may only set a flag, for a loop to see.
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
    // A caller of `close()` that returned no promise shows its end only by leaving the event loop empty.
    if (this.#handlers.length === 0) return;
    await Promise.all(this.#handlers);
    exit();
  }
}
