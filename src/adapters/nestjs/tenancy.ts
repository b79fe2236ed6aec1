import { types } from 'node:util';
import type { Runtime } from '../../app/runtime.js';
import { deferred, type Deferred } from '../../common/async/promises.js';
import { unrefTimer } from '../../common/async/timers.js';
import { settlesWithin } from '../../common/async/waits.js';
import { catchableSignal } from '../../common/options/checks.js';
import { signalExitCode } from '../../lifecycle/state/exit-code.js';
import { ownerCount, refuseIfReserved } from '../../process/members.js';
import { takeProcess, type Ownership } from '../../process/process.js';
import { windDown } from './intakes/calls.js';
import { flushNestLog, nestLogIsOff } from './options.js';

/** What `enableShutdownHooks()` adds when it is given none. Nest's list also has faults, such as SIGSEGV, which no hook survives. */
const NESTS_SIGNALS: readonly string[] = ['SIGQUIT', 'SIGUSR2'];

const CRASHES: readonly string[] = ['uncaughtException', 'unhandledRejection'];

interface Needs {
  readonly runtime: Runtime;
  readonly logsThroughNest: boolean;
  /** What the app has turned out to be so far. A `script` is a standalone context; a `service` was asked to listen. */
  readonly role: () => 'script' | 'service' | 'initialised';
}

/** A Nest app's hold on the process. Unlike under `bootstrap`, the app's own code may want to go on after the stop. */
export class Tenancy {
  readonly #needs: Needs;
  readonly #signals: Set<NodeJS.Signals> = new Set();
  #ownership: Ownership | undefined;
  readonly #closeCalled: Deferred<void> = deferred();
  #hasShutdownHooks: boolean = false;
  /** Whether the app's own code has more to do once the stop is over. */
  #isAwaited: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Whether the end of the stop will be the end of the process. */
  get endsProcess(): boolean {
    return this.#ownership !== undefined;
  }

  take(): void {
    const { runtime } = this.#needs;
    const { status, events } = runtime;
    refuseIfReserved();
    this.#ownership = takeProcess(runtime, {
      emptyLoop: () => this.#stopsOnEmptyLoop(),
      // Without us, an app that listens for rejections would live on.
      rejection: () =>
        runtime.options.onCrash === 'shutdown' || process.listenerCount('unhandledRejection') <= ownerCount(),
    });
    for (const signal of this.#signals) this.#ownership.addSignal(signal);
    events.on((event) => event.type === 'state' && event.state === 'draining' && this.#noteStop(String(event.reason)));
    void status.stopped.then(({ exitCode }) => {
      flushNestLog();
      // Whoever waits for the start or the close hears first, and may take the process back.
      setImmediate(() => this.#exit(exitCode));
    });
  }

  /** Resolves when the apps that this one replaces have closed their listeners. */
  async portsFreed(): Promise<void> {
    await this.#ownership?.portsFreed();
  }

  /** Does what `enableShutdownHooks(given)` asks. */
  addSignals(given: unknown): void {
    const named = Array.isArray(given) ? given.map((signal) => String(signal).trim().toUpperCase()) : [];
    const unnamed = this.#needs.runtime.options.signals ? [] : NESTS_SIGNALS;
    this.#hasShutdownHooks = true;
    for (const name of named.length > 0 ? named : unnamed) {
      const signal = catchableSignal(name, 'A signal given to enableShutdownHooks()');
      this.#signals.add(signal);
      this.#ownership?.addSignal(signal);
    }
  }

  /** Lets the caller of `close()` go on: for as long as it likes if it began the stop, and else within the deadline. */
  noteClose(): void {
    this.#closeCalled.resolve();
    if (this.#needs.runtime.status.goingDown) this.#isAwaited = true;
    else this.handBackAtEnd();
  }

  handBackAtEnd(): void {
    const ownership = this.#ownership;
    if (!ownership) return;
    this.#ownership = undefined;
    void this.#needs.runtime.status.stopped.then(({ exitCode }) => {
      ownership.release();
      if (exitCode !== 0) process.exitCode = exitCode;
    });
  }

  #stopsOnEmptyLoop(): boolean {
    const role = this.#needs.role();
    // A function runtime listens too: it takes an empty loop for the end of one call, and then brings the next.
    return role === 'service' || (role === 'script' && process.listenerCount('beforeExit') === 1);
  }

  #noteStop(reason: string): void {
    const { runtime, role, logsThroughNest } = this.#needs;
    const { status, stopReport } = runtime;
    // Node would have printed a crash, whatever Nest's logger does.
    if (CRASHES.includes(reason) && logsThroughNest && nestLogIsOff()) console.error(status.failure?.error);
    const signalsCode = signalExitCode(reason);
    if (signalsCode === undefined || !this.endsProcess) return;
    if (role() === 'script' && ownerCount() === 1) stopReport.exitFacts.whenClean = signalsCode;
    this.#waitForOwnHandler(reason as NodeJS.Signals);
  }

  /** The app's own handler may have steps before its `close()`, which need the providers. Nest's shutdown hooks would not wait. */
  #waitForOwnHandler(signal: NodeJS.Signals): void {
    const host = this.#needs.runtime;
    const hasHandler = process.listeners(signal).some((handler) => types.isAsyncFunction(handler));
    if (!hasHandler || this.#hasShutdownHooks) return;
    this.#isAwaited = true;
    // It may never call close(), and its own end cannot be seen.
    void host.work.track(`the app's ${signal} handler`, settlesWithin(this.#closeCalled.promise, windDown(host)));
  }

  #exit(exitCode: number): void {
    const ownership = this.#ownership;
    if (!ownership) return;
    const exit = (): void => void ownership.exit(exitCode);
    if (!this.#isAwaited) return exit();
    if (exitCode !== 0) process.exitCode = exitCode;
    process.once('beforeExit', exit);
    unrefTimer(this.#needs.runtime.status.deadline - performance.now(), exit);
  }
}
