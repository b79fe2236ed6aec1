import { unrefTimer } from '../../../common/async/timers.js';
import { settlesWithin, until } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import { exitCodeOf, FORCED_HOOKS_TIMEOUT } from '../../../lifecycle/index.js';
import { isFromOutside } from '../managers.js';
import type { ProcessMember } from '../members.js';
import type { ProcessApp } from '../process-app.js';
import { flushOutput } from './flush.js';
import { watchesFiles } from './handles.js';

interface Needs extends ProcessApp {
  readonly member: ProcessMember;
  /** Removes the app's listeners from the process, which keeps running. */
  readonly release: () => void;
}

/** Exits the process when an app has ended, unless another app is still running. */
export class Exit {
  readonly #needs: Needs;
  #exiting: Promise<void> | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Flushes the output, logs the handles that are still open, and exits or leaves the process to the other apps. */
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

  /**
   * Whether this stop ends every app in the process. It does after a signal, a process manager's request, a failure or
   * a requested exit code.
   */
  get #endsProcess(): boolean {
    const { status, stopReport } = this.#needs;
    const { forced, requested } = stopReport.exitFacts;
    return isFromOutside(status.reason) || status.failure !== undefined || exitCodeOf({ forced, requested }) !== 0;
  }

  get #reason(): string {
    return String(this.#needs.status.reason);
  }

  async #exit(reportedCode: number): Promise<void> {
    const { stopReport, member } = this.#needs;
    member.beginExit();
    const wasLast = !member.isNeededByOthers;
    if (this.#endsProcess) void member.stopOthers(this.#reason);
    else await this.#awaitSuccessor();
    await flushOutput(this.#needs, () => wasLast && !member.isNeededByOthers);

    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // Another app may have started during the flush.
    void member.stopOthers(this.#reason);
    const ofOtherApps = await member.finish(reportedCode);
    if (!this.#endsProcess && member.isNeededByOthers) return this.#leave(reportedCode);
    // A failure after the report, such as a crash while the output flushes, also affects the exit code.
    const { forced, failed } = stopReport.exitFacts;
    const whenClean = Number(process.exitCode ?? 0);
    process.exit(exitCodeOf({ forced, reported: reportedCode, ofOtherApps, failed, whenClean }));
  }

  /**
   * Waits briefly for another app to start, if the process watches files. A development server stops the old app before
   * it loads the new one.
   */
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
