import { unrefTimer } from '../../../common/async/timers.js';
import { settlesWithin, until } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import { exitCodeOf, FORCED_HOOKS_TIMEOUT } from '../../../lifecycle/index.js';
import { isFromOutside } from '../managers.js';
import type { ProcessMember } from '../members.js';
import type { ProcessApp } from '../process-app.js';
import { flushOutput } from './flush.js';
import { watchesFiles } from './handles.js';
import type { InFlight } from './in-flight.js';

interface Needs extends ProcessApp {
  readonly member: ProcessMember;
  readonly inFlight: InFlight;
  /** Gives the process back. */
  readonly release: () => void;
}

/** Turns the end of an app into the end of the process, unless another app goes on. */
export class Exit {
  readonly #needs: Needs;
  #exiting: Promise<void> | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Flushes the output, names what is still open, and ends the process or leaves it to the others. */
  begin(reportedCode: number): Promise<void> {
    this.#exiting ??= this.#exit(reportedCode);
    return this.#exiting;
  }

  async force(signal: string, exitCode: number): Promise<void> {
    const { engine, stopReport, member } = this.#needs;
    stopReport.exitFacts.forced = exitCode;
    await settlesWithin(
      Promise.all([engine.force(`repeated ${signal}`), member.stopOthers(signal)]),
      LIMITS.terminatedWorker + FORCED_HOOKS_TIMEOUT,
    );
    unrefTimer(LIMITS.forcedOutput, () => process.exit(exitCode));
    await this.begin(exitCode);
  }

  /** A signal, a manager, a failure or an exit code that was asked for concerns every app. A plain stop concerns one. */
  get #endsProcess(): boolean {
    const { status, stopReport } = this.#needs;
    const { forced, requested } = stopReport.exitFacts;
    return isFromOutside(status.reason) || status.failure !== undefined || exitCodeOf({ forced, requested }) !== 0;
  }

  get #reason(): string {
    return String(this.#needs.status.reason);
  }

  async #exit(reportedCode: number): Promise<void> {
    const { stopReport, member, inFlight } = this.#needs;
    member.beginExit();
    const wasLast = !member.isNeededByOthers;
    if (this.#endsProcess) void member.stopOthers(this.#reason);
    else await this.#awaitSuccessor();
    await flushOutput(this.#needs, inFlight, () => wasLast && !member.isNeededByOthers);

    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // An app may have come since.
    void member.stopOthers(this.#reason);
    const ofOtherApps = await member.finish(reportedCode);
    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // What goes wrong after the report, such as a crash while the output flushes, counts too.
    const { forced, failed } = stopReport.exitFacts;
    const whenClean = Number(process.exitCode ?? 0);
    process.exit(exitCodeOf({ forced, reported: reportedCode, ofOtherApps, failed, whenClean }));
  }

  /** A process that watches files may be a development server, which stops one app and only then loads the next. */
  async #awaitSuccessor(): Promise<void> {
    const { status, member } = this.#needs;
    const deadline = Math.min(performance.now() + LIMITS.reloadGap, status.deadline);
    await until(() => member.isNeededByOthers || !watchesFiles(), deadline);
  }

  #leave(exitCode: number): void {
    if (exitCode !== 0) process.exitCode = exitCode;
    this.#needs.release();
  }
}
