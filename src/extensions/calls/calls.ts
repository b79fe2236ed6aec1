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
  'If the call comes from a poller, stop the poller in an @OnDrain hook. settleTimeout: 0 turns this wait off';

const CALL_AFTER_HOOKS: Loss = (names) =>
  `${listOf(names)} was still under way after the last shutdown hook. If a shutdown hook made the call, await the call in that hook`;

interface Wait {
  readonly deadline: number;
  /**
   * On the first poll, a call that ended within this many milliseconds still counts, as a follow-up call may be coming.
   */
  readonly lookBack: number;
  readonly counts: (call: OutgoingCall) => boolean;
  readonly loss: Loss;
}

/**
 * Makes the stop wait for outgoing calls that no code awaits, such as a fire-and-forget query. See docs/unawaited.md.
 */
export class Calls implements Extension {
  readonly name: string = 'outgoing calls';
  /**
   * Milliseconds that the stop spent waiting for calls that did not finish. The exit subtracts this from its own wait
   * for I/O.
   */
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

  /**
   * Starts watching outgoing calls. The watcher sees the whole process, so only an app that owns the process calls
   * this.
   */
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

  /** Returns the start time of each outgoing HTTP request that is in flight or has just ended. */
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
    // If the drain timed out, it has already logged the work that made these calls.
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

  /**
   * Waits for calls that shutdown hooks began. The exit would wait for them too, but too late for the stop's report.
   */
  async afterStop(): Promise<void> {
    const { status } = this.#core;
    if (!this.#waits) return;
    const deadline = Math.min(status.deadline, performance.now() + LIMITS.outputInFlight);
    // Once a reply has begun, the server has received the hook's request, so there is no need to wait for the rest.
    const counts = ({ hasReply, isOpening }: OutgoingCall): boolean => !hasReply && !isOpening;
    await this.#settle({ deadline, lookBack: 0, counts, loss: CALL_AFTER_HOOKS });
  }

  get #isOn(): boolean {
    return this.#watcher !== undefined && !this.#isUnsupported && this.#settleTimeout() > 0;
  }

  /**
   * Whether the stop should wait for calls. It does not while another app in the process is running, as most calls are
   * that app's.
   */
  get #waits(): boolean {
    const { wasReady, terminated } = this.#core.status;
    const allAreStopping = this.#watcher?.apps.every(({ status }) => status.goingDown) ?? false;
    return this.#isOn && wasReady && !terminated && allAreStopping;
  }

  /**
   * Waits for in-flight calls and their follow-up calls. Calls that are unfinished at the deadline are recorded as
   * losses.
   */
  async #settle({ deadline, lookBack, counts, loss }: Wait): Promise<void> {
    const { status, events, losses } = this.#core;
    const began = performance.now();
    const chain = new Chain(began - lookBack);
    const isSettled = (): boolean => {
      chain.look((lastLook) => this.#callsSince(lastLook).filter((call) => counts(call) && this.#isRecent(call)));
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

  /**
   * Whether a call is recent enough to wait for. A silent connection that was opened during the start counts as idle.
   */
  #isRecent({ since, isOpening }: OutgoingCall): boolean {
    const now = performance.now();
    if (isOpening && (since < this.#readyAt || now - since > LIMITS.silentConnection)) return false;
    return now - since < this.#settleTimeout();
  }
}

/**
 * Whether a call was in flight at or after `time`. A running worker's calls are left out, because the stop of the
 * worker's provider waits for them.
 */
function isActive({ endedAt = Infinity, origin }: OutgoingCall, time: number): boolean {
  return endedAt >= time && !origin?.openCalls;
}

/** Node lists the file operations that are under way, without their age. */
function fileOperations(): OutgoingCall[] {
  const isUnderWay = process.getActiveResourcesInfo().some((kind) => FILE_REQUEST.test(kind));
  return isUnderWay ? [{ name: FILE_OPERATION, since: performance.now(), endedAt: undefined, origin: undefined }] : [];
}
