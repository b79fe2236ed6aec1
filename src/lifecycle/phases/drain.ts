import type { Steps } from '../../common/async/steps.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import { abortReason } from '../../common/errors.js';
import { DOWN, type Component } from '../graph/component.js';
import type { AbandonedCalls } from '../hooks/abandoned.js';
import { timeoutError } from '../hooks/call.js';
import { DEPENDENCIES, type Runner } from '../hooks/runner.js';
import type { StopReportBuilder } from '../hooks/stop-report.js';
import type { Core } from '../state/core.js';
import { timeLeft, type Budget } from '../state/limits.js';
import type { Intakes } from '../work/intakes.js';
import type { TrackedWork } from '../work/tracked-work.js';
import { allFinished, type Finisher } from './wait-for-work.js';

interface Needs extends Core {
  readonly stopReport: StopReportBuilder;
  readonly runner: Runner;
  readonly abandoned: AbandonedCalls;
  readonly intakes: Intakes;
  readonly work: TrackedWork;
  readonly finisher: Finisher;
}

/** The first half of a stop: nothing more is taken, and what was taken is finished. */
export class Drain {
  readonly #needs: Needs;
  #timeIsUp: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  async run(reason: string, deadline: number): Promise<void> {
    const { settings, status, runner, abandoned, intakes } = this.#needs;
    const budget: Budget = { deadline, followed: true };
    abandoned.writeOff(settings.shutdownTimeout());
    intakes.close('pulled');
    // The caller may be a hook or a constructor, which has to get back to the runner first.
    await Promise.resolve();

    const calledOff = this.#callOff(reason, budget);
    if (!status.wasReady) await calledOff;
    const hooks = runner.along('drain', DOWN, (component) => this.#runHooks(component, budget));
    if (status.wasReady) await this.#delay(Math.min(settings.drainDelay(reason), timeLeft(budget)));
    intakes.close('pushed');
    await this.#finishWork(hooks, Math.min(settings.drainTimeout, timeLeft(budget)));
    await calledOff;
  }

  /** Calls off the hooks of a start or an operation, and waits for them, so that nothing closes under one. */
  async #callOff(reason: string, budget: Budget): Promise<void> {
    const { settings, status, runner, abandoned } = this.#needs;
    const calls = [...runner.running].filter((call) => call.givesWay);
    const calledOff = abortReason(`Called off: ${reason}`);
    for (const call of calls) call.abort(calledOff);

    const settled = calls.map((call) => call.whenSettled());
    // A rollback gives a start hook that has timed out the same time as those that it calls off, and no more.
    if (!status.wasReady) settled.push(abandoned.awaited.finished());
    const limit = Math.min(settings.hookTimeout, timeLeft(budget));
    await settlesWithin(Promise.all(settled), limit, status.termination);
    for (const call of calls) call.abandon('timeout', timeoutError(call.hook.name, limit));
    if (!status.wasReady) abandoned.awaited.cut(calledOff);
  }

  *#runHooks(component: Component, budget: Budget): Steps {
    const { status, runner } = this.#needs;
    if (!component.needsStop) return;
    for (const hook of component.hooksOf('drain')) {
      if (this.#timeIsUp || status.terminated) runner.skip(component, hook);
      else yield* runner.run(component, hook, runner.limit(hook, budget), DEPENDENCIES);
    }
  }

  async #delay(delayMs: number): Promise<void> {
    const { status, events, stopReport } = this.#needs;
    if (delayMs === 0) return;
    events.emit({ type: 'drain:delay', delayMs });
    const began = performance.now();
    await pause(delayMs, status.termination);
    stopReport.addTiming({ name: 'drain delay', phase: 'drain', outcome: 'ok' }, began);
  }

  async #finishWork(hooks: Promise<void>, limit: number): Promise<void> {
    const { events, stopReport, runner, abandoned, intakes, work, finisher } = this.#needs;
    const began = performance.now();
    // A request may leave tracked work behind, so that comes second.
    const finished = Promise.all([intakes.finished(), hooks]).then(() => {
      work.intakesFinished();
      return allFinished(() => [work.ofApp, abandoned.awaited]);
    });
    const cut = await finisher.finish(finished, [intakes, abandoned.awaited, work.ofApp], limit);
    work.intakesFinished();

    this.#timeIsUp = true;
    for (const call of runner.running) {
      if (call.hook.kind === 'drain') call.abandon('timeout', timeoutError(call.hook.name, limit));
    }
    await hooks;
    const outcome = cut.length > 0 ? 'timeout' : 'ok';
    stopReport.addTiming({ name: 'requests and tracked work', phase: 'drain', outcome }, began);
    events.emit({ type: 'drain:end', durationMs: performance.now() - began, cut });
  }
}
