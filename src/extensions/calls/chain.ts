import { LIMITS } from '../../common/limits.js';
import type { OutgoingCall } from './call.js';

/** The process counts as computing if it has used this share of one core since the last look. */
const BUSY_SHARE: number = 0.25;

/** Judges, from repeated looks at the calls of the process, whether one more call may follow. */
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

  /** At the first look, a call counts if it ended after `since`. */
  constructor(since: number) {
    this.#lastLook = since;
  }

  get isOver(): boolean {
    return this.recent.length === 0 && !this.#isComputing;
  }

  /** `callsSince` returns the calls that are under way, or that ended after the given time. */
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
