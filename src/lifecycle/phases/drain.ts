import type { Steps } from '../../common/async/steps.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import { abortReason } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { listOf } from '../../common/text.js';
import { DOWN, type Component } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import type { AbandonedCalls } from '../hooks/abandoned.js';
import { timeoutError } from '../hooks/call.js';
import { DEPENDENCIES, type Runner } from '../hooks/runner.js';
import type { Cut } from '../state/events.js';
import { timeLeft, type Budget } from '../state/limits.js';
import type { IntakeRegistry } from '../work/intakes.js';
import type { Losses } from '../work/losses.js';
import type { Streams } from '../work/streams.js';
import type { TrackedWork } from '../work/tracked-work.js';
import { Work, type OpenWork } from '../work/work.js';
import { allFinished, waitForWork, type WaitNeeds } from './wait-for-work.js';

/** Where the layers above take part in the drain. */
export interface DrainStages {
  /** Comes as readiness flips. */
  readonly drainBegins: () => void;
  /** Comes after the delay, to take in what is about to arrive. */
  readonly beforeListenersClose: () => Promise<void>;
}

interface Needs extends WaitNeeds {
  readonly providers: Providers;
  readonly runner: Runner;
  readonly abandoned: AbandonedCalls;
  readonly intakes: IntakeRegistry;
  readonly work: TrackedWork;
  readonly streams: Streams;
  readonly losses: Losses;
  readonly stages: DrainStages;
}

/** The first half of a stop: nothing more is taken, and what was taken is finished. */
export class Drain {
  readonly #needs: Needs;
  /** The drain hooks that keep the listeners open. */
  readonly #keepers: Map<Hook, Work> = new Map();
  #drainTimeout: number = 0;
  #timeIsUp: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  async run(reason: string, deadline: number): Promise<void> {
    const { settings, status, runner, abandoned, intakes, stages } = this.#needs;
    const budget: Budget = { deadline, followed: true };
    abandoned.writeOff();
    stages.drainBegins();
    intakes.close('drain');
    // The caller may be a hook or a constructor, which has to get back to the runner first.
    await Promise.resolve();

    const calledOff = this.#callOff(reason, budget);
    if (!status.wasReady) await calledOff;
    this.#listKeepers();
    const hooks = runner.along('drain', DOWN, (component) => this.#runHooks(component, budget));
    if (status.wasReady) await this.#keepServing(reason, budget);
    this.#drainTimeout = settings.drainTimeout(reason, deadline - performance.now());
    await this.#finishWork(hooks, Math.min(this.#drainTimeout, timeLeft(budget)));
    await calledOff;
  }

  /** Calls off the hooks of a start or an operation, and waits for them, so that nothing closes under one. */
  async #callOff(reason: string, budget: Budget): Promise<void> {
    const { settings, status, runner, abandoned } = this.#needs;
    const calls = runner.innermost.filter((call) => call.givesWay);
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
      this.#keepers.get(hook)?.end();
    }
  }

  #listKeepers(): void {
    const { providers, work } = this.#needs;
    const hooks = providers.all.filter(({ needsStop }) => needsStop).flatMap((component) => component.hooksOf('drain'));
    for (const hook of hooks.filter(({ settings }) => settings.keepServing))
      this.#keepers.set(hook, new Work(hook.name).join(work.keepsServing));
  }

  async #keepServing(reason: string, budget: Budget): Promise<void> {
    const { settings, status, work } = this.#needs;
    const limit = timeLeft(budget);
    const delay = this.#delay(Math.min(settings.drainDelay(reason), limit));
    if (work.keepsServing.size > 0) await settlesWithin(work.keepsServing.finished(), limit, status.termination);
    await delay;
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
    const { status, events, stopReport, runner, abandoned, intakes, work, streams, losses } = this.#needs;
    const began = performance.now();
    status.drainDeadline = began + limit;
    const listeners: OpenWork = { unfinished: () => [], cut: () => this.#closeListeners(limit) };
    const cut = await waitForWork(this.#needs, {
      finished: this.#finishAll(hooks, limit),
      parts: [listeners, intakes, abandoned.awaited, work.ofApp],
      limit,
      beforeCut: () => work.leaveToWorkers(),
      explain: (time, what, cuts) =>
        `The drain ran out of time after ${time} and ${what}. ${this.#advice(cuts, limit)}`,
    });
    work.intakesClosed();
    streams.tell();
    losses.tell();

    this.#timeIsUp = true;
    for (const call of runner.running) {
      if (call.hook.kind === 'drain') call.abandon('timeout', timeoutError(call.hook.name, limit));
    }
    await hooks;
    const outcome = cut.length > 0 ? 'timeout' : 'ok';
    stopReport.addTiming({ name: 'requests and tracked work', phase: 'drain', outcome }, began);
    events.emit({ type: 'drain:end', durationMs: performance.now() - began, cut });
  }

  async #finishAll(hooks: Promise<void>, limit: number): Promise<void> {
    const { abandoned, intakes, work, stages } = this.#needs;
    await stages.beforeListenersClose();
    this.#closeListeners(limit);
    await Promise.all([intakes.closed(), hooks]);
    // A request may leave tracked work behind, so that comes second.
    work.intakesClosed();
    await allFinished(() => [work.ofApp, abandoned.awaited]);
  }

  #closeListeners(limit: number): void {
    const { status, intakes, streams } = this.#needs;
    if (status.closing.aborted) return;
    streams.close(limit);
    intakes.close('listeners');
    status.closeListeners();
  }

  #advice(cut: readonly Cut[], limit: number): string {
    const { intakes } = this.#needs;
    const setting =
      Math.ceil(limit) + 1 < this.#drainTimeout ? 'shutdownTimeout, which left it no more' : 'drainTimeout';
    const steps = intakes.all.map(({ stepName }) => stepName);
    if (cut.every(({ name }) => steps.includes(name)))
      return `Make that return, also if its server is gone, or raise ${setting}.`;
    if (cut.every(({ kind }) => kind === 'work'))
      return `If something keeps adding work, end it in an @OnDrain hook or make it a worker. Otherwise raise ${setting}.`;
    const advice = `End streams when servers.closing aborts, or raise ${setting}.`;
    const consumers = intakes.all.filter(({ source }) => source.closeOn === 'drain' && source.canBeHeld);
    if (consumers.length === 0) return advice;
    return `${advice} If it awaits a job or tick of this app, ${listOf(consumers.map(({ name }) => name))} had already closed.`;
  }
}
