import { LIMITS } from '../../common/limits.js';
import type { OutgoingCall } from './call.js';

/** The process counts as computing if it has used more than this share of one CPU core since the last poll. */
const BUSY_SHARE: number = 0.25;

/**
 * Decides when a chain of outgoing calls is over. A call often leads to another, so a short gap or a busy CPU is not
 * the end.
 */
export class Chain {
  /** The name of every call that was seen. */
  readonly names: Set<string> = new Set();
  /** The calls that are under way, or that ended less than `betweenCalls` ago. */
  recent: OutgoingCall[] = [];
  #lastLook: number;
  #lastCallAt: number = -Infinity;
  #hasSeenOpenCall: boolean = false;
  #isComputing: boolean = false;
  #cpuUsage: NodeJS.CpuUsage | undefined;

  /** The first poll also counts calls that ended after `since`. */
  constructor(since: number) {
    this.#lastLook = since;
  }

  get isOver(): boolean {
    return this.recent.length === 0 && !this.#isComputing;
  }

  /** Polls once. `callsSince` must return the calls that are in flight, or that ended after the given time. */
  look(callsSince: (time: number) => OutgoingCall[]): void {
    const now = performance.now();
    // An answer may be decompressed, parsed or hashed before the next call is made.
    this.#isComputing = this.#hasSeenOpenCall && this.#cpuMsSinceLastLook() > BUSY_SHARE * (now - this.#lastLook);
    const calls = callsSince(this.#lastLook);
    for (const { name, endedAt } of calls) {
      this.names.add(name);
      this.#lastCallAt = Math.max(this.#lastCallAt, endedAt ?? now);
      this.#hasSeenOpenCall ||= endedAt === undefined;
    }
    if (calls.length > 0 || now - this.#lastCallAt >= LIMITS.betweenCalls) this.recent = calls;
    this.#lastLook = now;
    if (this.#hasSeenOpenCall) this.#cpuUsage = process.cpuUsage();
  }

  #cpuMsSinceLastLook(): number {
    const { user, system } = process.cpuUsage(this.#cpuUsage);
    return (user + system) / 1000;
  }
}
