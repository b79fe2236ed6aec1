import { until, wholeRound } from '../../common/async/waits.js';
import { messageOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import type { Undo } from '../../common/patch/patch.js';
import { listOf } from '../../common/text.js';
import type { Core, Extension, Loss } from '../../lifecycle/index.js';
import type { OutgoingCall } from './call.js';
import { Chain } from './chain.js';
import { Watcher } from './watcher.js';

/** A wait that is shorter than this many milliseconds is not logged. */
const WORTH_A_LINE: number = 100;

const FILE_OPERATION: string = 'a file operation';
/** Node's names for a file operation. `CloseReq` closes a FileHandle. */
const FILE_REQUEST: RegExp = /^(FSReq|CloseReq)/;

const CALL_IN_DRAIN: Loss = (names) =>
  `The stop went on while ${listOf(names)} was still under way. To wait longer, raise settleTimeout or pass the work to lifecycle.track. ` +
  'If it is a poller, end it in an @OnDrain hook. settleTimeout: 0 turns this wait off';

const CALL_AFTER_HOOKS: Loss = (names) =>
  `${listOf(names)} was still under way after the last shutdown hook. If a hook began it, have the hook await it`;

interface Wait {
  readonly deadline: number;
  /** At the first look, a call also counts if it ended within this many milliseconds. */
  readonly lookBack: number;
  readonly counts: (call: OutgoingCall) => boolean;
  readonly loss: Loss;
}

/** Has the stop wait for the outgoing calls that nobody awaits. See docs/unawaited.md. */
export class Calls implements Extension {
  readonly name: string = 'outgoing calls';
  /** How long the stop has waited for calls that it then gave up on. The exit does not spend that time again. */
  waitedInVain: number = 0;
  readonly #core: Core;
  readonly #settleTimeout: () => number;
  readonly #givenUp: Set<string> = new Set();
  #watcher: Watcher | undefined;
  #isUnsupported: boolean = false;
  #readyAt: number = Infinity;

  constructor(core: Core, settleTimeout: () => number) {
    this.#core = core;
    this.#settleTimeout = settleTimeout;
  }

  /** Begins to watch. Only an app that owns the process calls this, because the calls are those of the whole process. */
  watch(): Undo {
    const watcher = Watcher.join(this.#core);
    this.#watcher = watcher;
    try {
      if (this.#isOn) watcher.watchSockets();
    } catch (error) {
      this.#isUnsupported = true;
      this.#core.events.warn(`A stop cannot wait for calls that nobody awaits in this runtime: ${messageOf(error)}`);
    }
    return () => {
      if (this.#watcher !== watcher) return;
      this.#watcher = undefined;
      watcher.leave(this.#core);
    };
  }

  /** When each HTTP request began that is under way or has just ended. */
  requestTimes(): number[] {
    const justNow = performance.now() - LIMITS.socketPoll;
    const requests = this.#isOn ? (this.#watcher?.requests.all ?? []) : [];
    return requests.filter((request) => isActive(request, justNow)).map(({ since }) => since);
  }

  /** Whether an HTTP request that began after `time` has no reply yet. */
  awaitsReplySince(time: number): boolean {
    const requests = this.#watcher?.requests.all ?? [];
    return requests.some(({ since, endedAt, hasReply }) => since > time && endedAt === undefined && !hasReply);
  }

  open(): void {
    this.#readyAt = performance.now();
  }

  async afterDrain(): Promise<void> {
    const { status } = this.#core;
    // A drain that ran out of time has named the work that made the calls.
    const hasTimeLeft = status.drainDeadline - performance.now() > LIMITS.betweenCalls;
    if (!this.#waits || !hasTimeLeft) return;
    // A client may write a call that was just made only in the next round of the event loop.
    await wholeRound();
    await this.#settle({
      deadline: status.drainDeadline,
      lookBack: LIMITS.betweenCalls,
      counts: () => true,
      loss: CALL_IN_DRAIN,
    });
  }

  /** The exit would wait for these calls too. Waiting here lets the last line of the log tell the truth about them. */
  async afterStop(): Promise<void> {
    const { status } = this.#core;
    if (!this.#waits) return;
    const deadline = Math.min(status.deadline, performance.now() + LIMITS.outputInFlight);
    // A hook's output has arrived once its reply has begun.
    const counts = ({ hasReply, isOpening }: OutgoingCall): boolean => !hasReply && !isOpening;
    await this.#settle({ deadline, lookBack: 0, counts, loss: CALL_AFTER_HOOKS });
  }

  get #isOn(): boolean {
    return this.#watcher !== undefined && !this.#isUnsupported && this.#settleTimeout() > 0;
  }

  /** While another app of the process is running, most calls are that app's. */
  get #waits(): boolean {
    const { wasReady, terminated } = this.#core.status;
    const allAreStopping = this.#watcher?.apps.every(({ status }) => status.goingDown) ?? false;
    return this.#isOn && wasReady && !terminated && allAreStopping;
  }

  /** Waits for the calls and for those that they lead to. What is left at the deadline is a loss. */
  async #settle({ deadline, lookBack, counts, loss }: Wait): Promise<void> {
    const { status, events, losses } = this.#core;
    const began = performance.now();
    const chain = new Chain(began - lookBack);
    const isSettled = (): boolean => {
      chain.look((lastLook) => this.#callsSince(lastLook).filter((call) => counts(call) && this.#isYoung(call)));
      return chain.isOver || status.terminated;
    };
    await until(isSettled, Math.min(deadline, began + this.#settleTimeout()));

    const waitedMs = performance.now() - began;
    const message = `Waited ${formatMs(waitedMs)} for calls that nothing awaited: ${listOf(chain.names)}`;
    if (waitedMs >= WORTH_A_LINE && chain.names.size > 0) events.emit({ type: 'notice', message });
    const unfinished = [...chain.recent, ...this.#callsSince(Infinity).filter(counts)].filter(
      ({ isOpening }) => !isOpening,
    );
    if (unfinished.length > 0) this.waitedInVain += waitedMs;
    for (const name of new Set(unfinished.map((call) => call.name))) {
      this.#givenUp.add(name);
      losses.add(loss, name);
    }
  }

  /** The calls that are under way, or that ended after `time`. */
  #callsSince(time: number): OutgoingCall[] {
    const all = [...(this.#watcher?.calls ?? []), ...fileOperations()];
    return all.filter((call) => isActive(call, time) && !call.isSubscription && !this.#givenUp.has(call.name));
  }

  /** A connection that was opened during the start and has stayed silent is idle. */
  #isYoung({ since, isOpening }: OutgoingCall): boolean {
    const now = performance.now();
    if (isOpening && (since < this.#readyAt || now - since > LIMITS.silentConnection)) return false;
    return now - since < this.#settleTimeout();
  }
}

/** A running worker's calls are left out. The worker goes on until its provider's turn, and that turn waits for it. */
function isActive({ endedAt = Infinity, origin }: OutgoingCall, time: number): boolean {
  return endedAt >= time && !origin?.openCalls;
}

/** Node lists the file operations that are under way, without their age. */
function fileOperations(): OutgoingCall[] {
  const isUnderWay = process.getActiveResourcesInfo().some((kind) => FILE_REQUEST.test(kind));
  return isUnderWay ? [{ name: FILE_OPERATION, since: performance.now(), endedAt: undefined, origin: undefined }] : [];
}
