import { DEFAULT_DRAIN_TIMEOUT } from '../../common/limits.js';
import { formatMs } from '../../common/options/duration.js';
import { GRACE_VARIABLE, graceOf, type Platform } from '../../extensions/process/platforms.js';
import { SHARE_BEFORE_SUCCESSOR, type Events } from '../../lifecycle/index.js';
import { DEFAULT_HOOK_TIMEOUT, finite, timeFor, type Limits } from './time-limits.js';

const USUAL_STOP: number = 25_000;

/** A stop leaves a sixth of the grace period as a margin before SIGKILL, but at most this many milliseconds. */
const WIDEST_MARGIN: number = 5000;

/** A grace period under this many milliseconds is too short to fit a stop into. */
const SHORTEST_GRACE: number = 1000;

/** The default drain delay gets at most `DELAY_SHARE` of a stop's time. The default drain gets at least `DRAIN_SHARE`. */
const DELAY_SHARE: number = 1 / 3;
const DRAIN_SHARE: number = 0.4;

type BudgetOptions = Limits & { readonly isGraceFromEnvironment?: boolean };

/** How a stop's time is shared out. A limit that the app has set is never changed, and the others make room for it. */
export class Budget {
  readonly #limits: BudgetOptions;
  readonly #platform: Platform | undefined;
  readonly #longestHook: number;
  /** The grace period, if it is known and not merely the platform's default. */
  readonly #grace: number | undefined;
  /** The time that the grace period leaves for the stop, after the margin. */
  readonly #fitted: number | undefined;

  /** `longestHook` is the longest `timeout` of any stop hook or worker. */
  constructor(limits: BudgetOptions, platform: Platform | undefined, longestHook: number) {
    const grace = limits.gracePeriod ?? (platform && graceOf(platform));
    const canBeKept = grace !== undefined && grace >= SHORTEST_GRACE && grace < Infinity;
    this.#limits = limits;
    this.#platform = platform;
    this.#longestHook = longestHook;
    this.#grace = grace;
    this.#fitted = canBeKept ? grace - Math.min(WIDEST_MARGIN, grace / 6) : undefined;
  }

  get knowsGrace(): boolean {
    return this.#grace !== undefined;
  }

  get drainDelay(): number {
    const longest = (this.#limits.shutdownTimeout ?? this.#fitted ?? Infinity) * DELAY_SHARE;
    return this.#limits.drainDelay ?? Math.min(this.#platform?.drainDelay ?? 0, longest);
  }

  get shutdownTimeout(): number {
    const { shutdownTimeout, drainTimeout = this.#shortestDrain } = this.#limits;
    const hookTimeout = Math.max(this.#hookTime, this.#fitted === undefined ? this.#usualHookTime : 0);
    const needed = timeFor({ drainDelay: this.drainDelay, drainTimeout, hookTimeout });
    return shutdownTimeout ?? Math.max(this.#fitted ?? USUAL_STOP, needed);
  }

  /** Returns the option `drainTimeout` or, if that is unset, the stop's time that is `left`, less a reserve for the shutdown hooks. */
  drainTimeout(left: number): number {
    if (this.#limits.drainTimeout !== undefined) return this.#limits.drainTimeout;
    const { shutdownTimeout } = this;
    if (shutdownTimeout === Infinity) return USUAL_STOP * SHARE_BEFORE_SUCCESSOR;
    const reserve = Math.max(this.#hookTime, shutdownTimeout * (1 - SHARE_BEFORE_SUCCESSOR));
    return Math.max(this.#shortestDrain, Math.round(left - reserve));
  }

  /** The time that the drain gets if the drain delay runs in full. */
  get longestDrain(): number {
    const left = Math.max(0, this.shutdownTimeout - this.drainDelay);
    return Math.min(this.drainTimeout(left), left * SHARE_BEFORE_SUCCESSOR);
  }

  /** Logs how long a stop may take, as a warning if the platform would kill the process sooner. */
  tell(events: Events): void {
    const { drainDelay, shutdownTimeout, longestDrain } = this;
    const platform = this.#platform;
    const certain = Math.min(this.#grace ?? Infinity, (platform && graceOf(platform)) ?? Infinity);
    const grace = this.#grace === undefined ? (platform?.grace ?? Infinity) : certain;
    if (grace === Infinity) return;
    const isOfOption = grace === this.#limits.gracePeriod;
    const allows = `${formatMs(grace)}${this.#grace === undefined ? ' by default' : ''}`;
    const subject = `${isOfOption ? `${platform?.name ?? 'The platform'}, by ${this.#graceSource},` : platform?.name} allows a stop ${allows}`;
    const ifListening = this.#limits.drainDelay === undefined ? ' if something listens' : '';
    const delay = drainDelay > 0 ? `a drain delay of ${formatMs(drainDelay)}${ifListening}, ` : '';
    const plan = `Shutdown will take at most ${formatMs(shutdownTimeout)}: ${delay}up to ${formatMs(longestDrain)} for running work, and the rest for the hooks`;
    const fix = shutdownTimeout > grace && this.#fix(grace);
    if (fix) events.warn(`${subject}, and then kills the process. ${plan}. ${fix}`);
    else events.emit({ type: 'notice', message: `${subject}. ${plan}` });
  }

  #fix(grace: number): string | undefined {
    const { gracePeriod = grace } = this.#limits;
    if (gracePeriod > grace) return `Remove ${this.#graceSource}, which says otherwise`;
    if (gracePeriod === this.#limits.gracePeriod && gracePeriod < SHORTEST_GRACE)
      return `For seconds, write '${gracePeriod}s'`;
    const { setting, graceVariable } = this.#platform ?? {};
    const enough = formatMs(Math.ceil((this.shutdownTimeout + WIDEST_MARGIN) / 1000) * 1000);
    const lower = "the time limits of the app's options, hooks and workers";
    if (!setting) return this.#fitted === undefined ? undefined : `Lower ${lower}`;
    const tell = graceVariable ? '' : `, and set ${this.#graceSource} to the same`;
    return `Raise ${setting} to ${enough}${tell}${this.#fitted === undefined ? '' : `. Or lower ${lower}`}`;
  }

  get #graceSource(): string {
    return this.#limits.isGraceFromEnvironment ? GRACE_VARIABLE : 'the option gracePeriod';
  }

  get #shortestDrain(): number {
    return Math.min(DEFAULT_DRAIN_TIMEOUT, (this.#fitted ?? Infinity) * DRAIN_SHARE);
  }

  get #usualHookTime(): number {
    return this.#limits.hookTimeout === undefined ? DEFAULT_HOOK_TIMEOUT : 0;
  }

  /** The time to reserve for the app's longest hook timeout. A hook with successors gets only a share of the time left, so a long one needs extra. */
  get #hookTime(): number {
    const hook = Math.max(this.#longestHook, finite(this.#limits.hookTimeout));
    return hook > DEFAULT_HOOK_TIMEOUT ? hook / SHARE_BEFORE_SUCCESSOR : hook;
  }
}
