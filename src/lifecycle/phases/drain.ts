import { attempt } from '../../common/async/promises.js';
import type { Pending, Steps } from '../../common/async/steps.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import { abortReason } from '../../common/errors.js';
import type { Cut } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import type { Core } from '../core.js';
import { DOWN, type Component } from '../graph/component.js';
import { timeoutError } from '../hooks/call.js';
import { DEPENDENCIES } from '../hooks/runner.js';
import { timeLeft, type TimeBudget } from '../state/budget.js';
import type { OpenWork } from '../work/queries.js';
import type { Work } from '../work/work.js';
import { waitForWork } from './wait-for-work.js';

/** The steps of the first half of a stop, in which no new work is taken and the running work is finished. `stop.ts` has their order. */
export class Drain {
  readonly #core: Core;
  readonly #reason: string;
  readonly #budget: TimeBudget;
  #hooksEnded: Pending;
  /** The setting `drainTimeout`. The drain gets less if the whole stop has too little time left. */
  #drainTimeout: number = 0;
  #timeIsUp: boolean = false;

  constructor(core: Core, reason: string) {
    this.#core = core;
    this.#reason = reason;
    this.#budget = { deadline: core.status.deadline, hasSuccessor: true };
  }

  /** Aborts the running hooks, such as start hooks, and waits for them so that nothing is closed while they still use it. */
  async abortRunningHooks(): Promise<void> {
    const { settings, status, runner, work } = this.#core;
    const calls = runner.innermost.filter((call) => call.abortsOnStop);
    const reason = abortReason(`Called off: ${this.#reason}`);
    for (const call of calls) call.abort(reason);

    const settled = calls.map((call) => call.whenSettled());
    // In a rollback, a start hook that has already timed out gets the same time as the aborted hooks, and no more.
    const timedOutHooks = status.wasReady ? undefined : work.ownedBy('drain');
    const limit = Math.min(settings.hookTimeout, timeLeft(this.#budget));
    await settlesWithin(Promise.all([...settled, timedOutHooks?.finished()]), limit, status.termination);
    for (const call of calls) call.abandon('timeout', timeoutError(call.hook.name, limit));
    timedOutHooks?.cut(reason);
  }

  /** Begins the drain hooks, dependents first. {@link finishWork} waits for them. */
  beginHooks(): void {
    const { providers, runner, work } = this.#core;
    const hooks = providers.all.filter(({ needsStop }) => needsStop).flatMap((component) => component.hooksOf('drain'));
    const keepServing = hooks.filter(({ settings }) => settings.keepServing);
    const delayedBy = new Map(keepServing.map((hook) => [hook, work.add(hook.name, 'delay')]));
    this.#hooksEnded = runner.along('drain', DOWN, (component) => this.#runHooks(component, delayedBy));
  }

  /** Keeps the listeners open through the drain delay, and until the work owned by `'delay'` has ended. */
  async keepListening(): Promise<void> {
    const { settings, status, work } = this.#core;
    const limit = timeLeft(this.#budget);
    const delay = this.#delay(Math.min(settings.drainDelay(this.#reason), limit));
    const delaying = work.ownedBy('delay');
    if (delaying.size > 0) await settlesWithin(delaying.finished(), limit, status.termination);
    await delay;
  }

  /** Closes the listeners, and waits for the sources, the drain hooks and the running work. At the limit it cuts what is left. */
  async finishWork(): Promise<void> {
    const { settings, status, events, stopReport, intakes, work, losses, extensions } = this.#core;
    const began = performance.now();
    this.#drainTimeout = settings.drainTimeout(this.#reason, status.deadline - began);
    status.drainLimit = Math.min(this.#drainTimeout, timeLeft(this.#budget));
    status.drainDeadline = began + status.drainLimit;
    const listeners: OpenWork = { unfinished: () => [], cut: () => this.#closeListeners() };
    const cut = await waitForWork(this.#core, {
      finished: this.#closeAndWait(),
      parts: [listeners, intakes, work.ownedBy('drain'), work.ownedBy('app')],
      limit: status.drainLimit,
      beforeCut: () => {
        for (const extension of extensions.with('beforeCut')) extension.beforeCut();
        work.keepWorkWithTimeLeft();
      },
      explain: (time, what, cuts) => `The drain ran out of time after ${time} and ${what}. ${this.#advice(cuts)}`,
    });
    work.intakesClosed();
    for (const extension of extensions.with('afterDrain')) {
      await attempt(() => extension.afterDrain()).catch((error: unknown) => events.logError(extension.name, error));
    }
    losses.warn();
    await this.#abandonHooks();

    const hasOverrun = intakes.all.some(({ outlastsDrain }) => outlastsDrain);
    const outcome = cut.length > 0 || hasOverrun ? 'timeout' : 'ok';
    stopReport.addTiming({ name: 'requests and tracked work', phase: 'drain', outcome }, began);
    events.emit({ type: 'drain:end', durationMs: performance.now() - began, cut, ...(hasOverrun && { hasOverrun }) });
  }

  *#runHooks(component: Component, delayedBy: ReadonlyMap<Hook, Work>): Steps {
    const { status, runner } = this.#core;
    if (!component.needsStop) return;
    for (const hook of component.hooksOf('drain')) {
      if (this.#timeIsUp || status.terminated) runner.skip(component, hook);
      else yield* runner.run(component, hook, runner.limit(hook, this.#budget), DEPENDENCIES);
      delayedBy.get(hook)?.end();
    }
  }

  #abandonHooks(): Pending {
    const { status, runner } = this.#core;
    this.#timeIsUp = true;
    for (const call of runner.running) {
      if (call.hook.kind === 'drain') call.abandon('timeout', timeoutError(call.hook.name, status.drainLimit));
    }
    return this.#hooksEnded;
  }

  async #delay(delayMs: number): Promise<void> {
    const { status, events, stopReport } = this.#core;
    if (delayMs === 0) return;
    events.emit({ type: 'drain:delay', delayMs });
    const began = performance.now();
    await pause(delayMs, status.termination);
    stopReport.addTiming({ name: 'drain delay', phase: 'drain', outcome: 'ok' }, began);
  }

  async #closeAndWait(): Promise<void> {
    const { intakes, work, extensions } = this.#core;
    for (const extension of extensions.with('beforeListenersClose')) await extension.beforeListenersClose();
    this.#closeListeners();
    await Promise.all([intakes.closed(), this.#hooksEnded]);
    // A request may leave tracked work behind, so the wait for work comes second.
    work.intakesClosed();
    await work.ownedBy('app', 'drain').finished();
  }

  #closeListeners(): void {
    const { status, intakes, extensions } = this.#core;
    if (status.closing.aborted) return;
    for (const extension of extensions.with('listenersClose')) extension.listenersClose();
    intakes.close('listeners');
    status.closeListeners();
  }

  #advice(cut: readonly Cut[]): string {
    const { status, intakes, extensions } = this.#core;
    const wasShortened = Math.ceil(status.drainLimit) + 1 < this.#drainTimeout;
    const option = wasShortened ? 'shutdownTimeout, which left it no more' : 'drainTimeout';
    const steps = new Set(intakes.all.map(({ driver }) => driver.stepName));
    if (cut.every(({ name }) => steps.has(name)))
      return `Make that call return even if its broker is unreachable, or raise ${option}.`;
    const advice = extensions.with('adviseOnCut').map((extension) => extension.adviseOnCut(cut, option));
    return advice.find((text) => text !== undefined) ?? `Make that work shorter, or raise ${option}.`;
  }
}
