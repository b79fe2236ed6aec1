import type { Runtime } from '../../../app/runtime.js';
import { onAbort } from '../../../common/async/signals.js';
import { unrefTimer } from '../../../common/async/timers.js';
import { settlesWithin, until } from '../../../common/async/waits.js';
import { abortReason, TidewellError } from '../../../common/errors.js';
import { LIMITS } from '../../../common/limits.js';
import { formatMs } from '../../../common/options/duration.js';
import { listOf } from '../../../common/text.js';
import { GRACE_VARIABLE, graceOf } from '../../../extensions/process/platforms.js';
import { otherListeners } from '../../../extensions/process/signals/other-listeners.js';
import { exitCodeOf, hooksIn, NOBODY, type Extension, type RunningIntake } from '../../../lifecycle/index.js';
import type { AppFacts } from './facts.js';

/** After each step that has no timeout, the remaining steps get at least this many milliseconds. */
const TIME_AFTER_STEP: number = 5000;

const FIX: string = `To make the shutdown finish in time, set the option gracePeriod or ${GRACE_VARIABLE}`;

/**
 * Keeps the shutdown from aborting work that plain Nest would wait for, when the timeouts are only a guess at the grace
 * period. The timeouts still decide when the destroy methods begin. See "Time limits" in docs/nestjs.md.
 */
export class Patience implements Extension {
  readonly name: string = 'NestJS time limits';
  readonly #runtime: Runtime;
  readonly #facts: AppFacts;
  readonly #queues: readonly RunningIntake[];
  /** Decided when the drain ends, because a signal handler may call `close()` at any time before that. */
  #isOn: boolean | undefined;
  #canTell: boolean = false;
  #hasTold: boolean = false;

  constructor(runtime: Runtime, facts: AppFacts) {
    this.#runtime = runtime;
    this.#facts = facts;
    this.#queues = runtime.needed.queues;
  }

  /** Whether this shutdown waits past its timeouts, as plain Nest would. */
  get isOn(): boolean {
    return this.#isOn ?? false;
  }

  /** Whether a job has outlasted the drain, and is still running. */
  get hasOverdueJobs(): boolean {
    return this.#queues.some(({ outlastsDrain, running }) => outlastsDrain && running > 0);
  }

  afterStartHooks(): void {
    this.#canTell = true;
    this.tell();
  }

  /** Logs once, at the start or at a later `enableShutdownHooks()`, that a shutdown may wait past its timeouts. */
  tell(): void {
    const { events, signals } = this.#runtime;
    const { hasShutdownHooks } = this.#facts;
    const mayClose = hasShutdownHooks || otherListeners('SIGTERM').length > 0;
    if (!this.#canTell || this.#hasTold || signals.taken.size === 0 || !mayClose || !this.#limitsAreGuessed) return;
    this.#hasTold = true;
    const when = hasShutdownHooks ? 'After a signal' : 'If your signal handler closes the app';
    const message =
      `The grace period is not known, so the stop's time limit is only a guess. ${when}, slow requests, Bull jobs and Nest's stop methods are logged but not cut, ` +
      `for up to ${formatMs(LIMITS.longestNestStop)}. ${FIX}`;
    events.emit({ type: 'notice', message });
  }

  beforeCut(): void {
    const { status, events, intakes, stopReport, work } = this.#runtime;
    if (!this.#decide()) return;
    // Nest's own close would cut the requests of an app that forces its connections closed.
    const servers = this.#facts.forcesClose ? [] : intakes.all.filter(({ source }) => source.unanswered);
    const busyServers = servers.filter(({ source }) => source.pending?.().length);
    const busyQueues = this.#queues.filter(({ running }) => running > 0);
    for (const intake of [...busyServers, ...busyQueues]) intake.outlastsDrain = true;

    const jobs = busyQueues.flatMap((queue) => queue.work.pieces());
    const spared = new Set(jobs);
    // Also spare the work that the jobs started. Work is listed oldest first, so parents precede their children.
    for (const piece of work.ownedBy('app').pieces()) if (piece.parent && spared.has(piece.parent)) spared.add(piece);
    for (const piece of spared) piece.deadline = () => this.#deadline;

    const names = listOf([...requestsOf(busyServers), ...jobs.map(({ name }) => name)]);
    if (!names) return;
    const message = `The drain ran out of time after ${formatMs(status.drainLimit)}, and the destroy methods began while this went on: ${names}. ${FIX}.`;
    stopReport.addCut(new TidewellError('TIDEWELL_DRAIN_TIMEOUT', message), []);
    events.warn(
      `Still running after ${formatMs(status.drainLimit)}: ${names}. The grace period is not known, so this work is not cut, and Nest's destroy methods begin now. ${FIX}`,
    );
  }

  afterDrain(): void {
    const { status, engine, stopReport } = this.#runtime;
    if (!this.#decide()) return;
    this.#nameClosedQueuesIfSlow();
    // The timer is unref'd, because a stuck method is detected by the event loop running empty.
    const cancel = unrefTimer(this.#deadline - performance.now(), () => {
      stopReport.requestExitCode(exitCodeOf({ timedOut: true }));
      void engine.terminate(`the stop has taken ${formatMs(LIMITS.longestNestStop)}`);
    });
    onAbort(status.over, cancel);
  }

  /** Resolves when the requests that outlasted the drain have been answered. Nest's own close waits for its server too. */
  async requestsAnswered(): Promise<void> {
    const { status, intakes, runner } = this.#runtime;
    const servers = intakes.all.filter(({ source, outlastsDrain }) => source.unanswered && outlastsDrain);
    if (servers.length === 0) return;
    const isAnswered = ({ source }: RunningIntake): boolean => source.pending?.().length === 0;
    const run = (): Promise<void> => until(() => status.terminated || servers.every(isAnswered), this.#deadline);
    // As a hook, the wait is named in the log for as long as it lasts.
    const name = `NestJS's wait for ${listOf(requestsOf(servers))}`;
    await runner.prepare(undefined, { kind: 'shutdown', name, settings: {}, run }, NOBODY).run(Infinity);
    // A handler that goes on after its reply is not waited for, as in plain Nest.
    await settlesWithin(Promise.all(servers.map((server) => server.closed())), LIMITS.goodbye, status.termination);
    for (const server of servers) server.cut(abortReason('The app is stopping'));
    this.stepEnded();
  }

  /** Extends the shutdown deadline, so that a slow step does not use up the time of the later steps. */
  stepEnded(): void {
    const { status } = this.#runtime;
    if (this.isOn) status.deadline = Math.max(status.deadline, performance.now() + TIME_AFTER_STEP);
  }

  /** Abandons the running hooks that have no timeout, when the event loop is empty. Returns whether there were any. */
  unstick(): boolean {
    const { runner, events } = this.#runtime;
    const stuck = runner.innermost.filter(({ hook }) => hook.isUntimed);
    this.stepEnded();
    for (const call of stuck) {
      const message = `${call.hook.name} can never finish, because nothing is left in the event loop. Make its promise settle.`;
      events.warn(message);
      call.abandon('timeout', new TidewellError('TIDEWELL_TIMEOUT', message));
    }
    return stuck.length > 0;
  }

  /** Names the closed queues when a hook is slow. Otherwise code that awaits a job would hang with no hint of why. */
  #nameClosedQueuesIfSlow(): void {
    const { events } = this.#runtime;
    const stopListening = events.on(({ type }) => {
      const idleQueues = type === 'hook:slow' ? this.#queues.filter(({ running }) => running === 0) : [];
      if (idleQueues.length === 0) return;
      stopListening();
      events.warn(
        `${listOf(idleQueues.map(({ name }) => name))} takes no more jobs, so nothing that awaits one can finish. ` +
          "If the stop needs its jobs, add the queue's package to the option disable",
      );
    });
  }

  get #deadline(): number {
    const { status } = this.#runtime;
    return status.stopBegan + LIMITS.longestNestStop;
  }

  #decide(): boolean {
    const { signals, status } = this.#runtime;
    const { hasShutdownHooks, closesOnSignal, pendingHandlers } = this.#facts;
    const mayClose = hasShutdownHooks || closesOnSignal || pendingHandlers > 0;
    // Without a call of close(), plain Nest would die at once. Without an outside signal, no platform is going to kill
    // the process, so only Tidewell's timeouts would end it.
    const plainNestWouldWait = signals.wasSignalledByOthers === true && mayClose;
    this.#isOn ??= plainNestWouldWait && status.wasReady && this.#limitsAreGuessed;
    return this.#isOn;
  }

  /**
   * Whether nothing specifies the grace period. An app that uses Tidewell's shutdown hooks or workers counts as having
   * accepted Tidewell's timeouts.
   */
  get #limitsAreGuessed(): boolean {
    const { options, platform, providers, shutdownTasks, hasWorkers } = this.#runtime;
    const limits = [options.gracePeriod, options.drainTimeout, options.shutdownTimeout, platform && graceOf(platform)];
    if (limits.some((limit) => limit !== undefined) || hasWorkers()) return false;
    const hooks = [...shutdownTasks().flatMap(hooksIn), ...providers.all.flatMap(({ cleanUps }) => cleanUps)];
    return hooks.every(({ isInternal }) => isInternal) && !providers.all.some((provider) => provider.has('shutdown'));
  }
}

function requestsOf(servers: readonly RunningIntake[]): string[] {
  return servers.flatMap(({ source }) => source.pending?.() ?? []).map(({ name }) => name);
}
