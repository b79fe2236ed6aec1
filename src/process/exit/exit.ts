import type { Runtime } from '../../app/runtime.js';
import { settlesWithin, unrefTimer, until } from '../../common/async/waits.js';
import { signalExitCode } from '../../lifecycle/state/exit-code.js';
import { TERMINATE_GRACE } from '../../workers/runs/attempt.js';
import { MANAGERS_REASONS } from '../managers.js';
import type { ProcessMember } from '../members.js';
import { flushOutput } from './flush.js';
import { watchesFiles } from './handles.js';
import type { InFlight } from './in-flight.js';

/** What a forced exit allows the workers to end in, and then the terminate hooks. */
const FORCE_GRACE: number = TERMINATE_GRACE + 1000;

/** What it then allows the output. */
const FORCED_FLUSH: number = 300;

/** How long a hot reload may take from the end of one app to the `bootstrap` of the next. */
const RELOAD_GAP: number = 2000;

interface Needs {
  readonly runtime: Pick<Runtime, 'host' | 'logger'>;
  readonly member: ProcessMember;
  readonly inFlight: InFlight;
  /** Gives the process back. */
  readonly release: () => void;
}

/** Turns the end of an app into the end of the process, unless another app goes on. */
export class Exit {
  readonly #needs: Needs;
  #exiting: Promise<void> | undefined;
  #forcedCode: number | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Flushes the output, names what is still open, and ends the process or leaves it to the others. */
  begin(reportedCode: number): Promise<void> {
    this.#exiting ??= this.#exit(reportedCode);
    return this.#exiting;
  }

  async force(signal: string, exitCode: number): Promise<void> {
    const { runtime, member } = this.#needs;
    const { engine, stopReport } = runtime.host;
    this.#forcedCode = exitCode;
    stopReport.requestedCode = exitCode;
    await settlesWithin(Promise.all([engine.terminate(`repeated ${signal}`), member.stopOthers(signal)]), FORCE_GRACE);
    unrefTimer(FORCED_FLUSH, () => process.exit(exitCode));
    await this.begin(exitCode);
  }

  /** A signal, a manager, a failure or an exit code that was asked for concerns every app. A plain stop concerns one. */
  get #endsProcess(): boolean {
    const { status, stopReport } = this.#needs.runtime.host;
    const isFromOutside = signalExitCode(status.reason) !== undefined || MANAGERS_REASONS.includes(this.#reason);
    return isFromOutside || status.failure !== undefined || stopReport.requestedCode !== 0;
  }

  get #reason(): string {
    return String(this.#needs.runtime.host.status.reason);
  }

  async #exit(reportedCode: number): Promise<void> {
    const { runtime, member, inFlight } = this.#needs;
    member.beginExit();
    const wasLast = !member.isNeededByOthers;
    if (this.#endsProcess) void member.stopOthers(this.#reason);
    else await this.#awaitSuccessor();
    await flushOutput(runtime, inFlight, () => wasLast && !member.isNeededByOthers);

    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // An app may have come since.
    void member.stopOthers(this.#reason);
    const othersCode = await member.finish(reportedCode);
    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // What goes wrong after the report, such as a crash while the output flushes, counts too.
    const lateCode = runtime.host.stopReport.failed ? 1 : process.exitCode;
    process.exit(this.#forcedCode ?? (reportedCode || othersCode || lateCode));
  }

  /** A process that watches files may be a development server, which stops one app and only then loads the next. */
  async #awaitSuccessor(): Promise<void> {
    const { runtime, member } = this.#needs;
    const deadline = Math.min(performance.now() + RELOAD_GAP, runtime.host.engine.deadline);
    await until(() => member.isNeededByOthers || !watchesFiles(), deadline);
  }

  #leave(exitCode: number): void {
    if (exitCode !== 0) process.exitCode = exitCode;
    this.#needs.release();
  }
}
