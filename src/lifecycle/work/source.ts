import { backoff, LONGEST_BACKOFF } from '../../common/async/backoff.js';
import { isThenable, noop } from '../../common/async/promises.js';
import { after, whileSlow } from '../../common/async/timers.js';
import type { Failure } from '../../common/errors.js';
import type { Cut, Hold, IntakeState } from '../../common/events.js';
import type { IntakeFacts, NamedWork } from '../../common/intakes.js';
import { formatMs } from '../../common/options/duration.js';
import type { Undo } from '../../common/patch/patch.js';
import type { Component } from '../graph/component.js';
import type { Events } from '../state/events.js';
import type { Settings } from '../state/settings.js';
import type { Status } from '../state/status.js';
import { nextStep, STATE_AFTER, type IntakeStep, type SourceState, type Wanted } from './intake-steps.js';
import type { Origins } from './origins.js';

/** A source that failed to open is retried after this many milliseconds, and then with a growing backoff. */
const FIRST_RETRY: number = 1000;

/** When an intake closes: as the stop begins, after the drain delay, or when the extension that made it closes it. */
export type CloseOn = 'drain' | 'listeners' | 'owner';

/** Something that brings work in, and the calls that begin and stop it. A source without `open` counts as open already. */
export interface IntakeSource extends IntakeFacts, Partial<Record<IntakeStep, () => unknown>> {
  readonly name: string;
  readonly closeOn: CloseOn;
  /** Is called if the drain runs out of time. */
  readonly abort?: (reason: Error) => unknown;
  readonly canBeHeld?: boolean;
  /** A hold under which the source's `pause` is not called. New work still waits until the hold ends. Workers use this for `suspend()`. */
  readonly staysOpenUnder?: Hold;
  /** Whether the source is meant to bring work after its `close`, for as long as the drain lasts. */
  readonly worksInDrain?: boolean;
  /** Whether work that the source brings during a hold is run, because the source cannot give it back. */
  readonly finishesDelivered?: boolean;
  /** Whether the source's `close` is only waiting for other work. The drain then does not name the source as stuck. */
  readonly isWaitingForOthers?: () => boolean;
  /** The provider whose dependencies the work needs. */
  readonly provider?: Component | Promise<Component | undefined>;
  /** The state of a source that opens by itself. If this returns `undefined`, the intake's own state applies. */
  readonly state?: () => IntakeState | undefined;
  /** The running work that the source counts by itself, outside the tree. */
  readonly pending?: () => NamedWork[];
  /** Names what the source's `close` is waiting for. */
  readonly unfinished?: () => Cut[];
}

export interface SourceNeeds {
  readonly settings: Settings;
  readonly status: Status;
  readonly events: Events;
  readonly origins: Origins;
  /** Is called when `open` fails during the start, or `close` fails during the stop. */
  readonly sourceFailed: (name: string, began: number, error: unknown) => void;
}

/** The intake, as the driver of its source sees it. */
interface Driven {
  readonly name: string;
  readonly source: IntakeSource;
  readonly wanted: Wanted;
  /** How many pieces are waiting for the intake to open. */
  readonly waiting: number;
}

/** Calls a source's `open`, `close`, `pause` and `resume`, one at a time, until the source is in the wanted state. */
export class SourceDriver {
  /** The call that is under way, such as `queue:orders.close`. */
  stepName: string | undefined;
  /** Whether the source has been told to stop taking work, and has not yet confirmed it. */
  isStopping: boolean = false;
  readonly #needs: SourceNeeds;
  readonly #intake: Driven;
  readonly #changed: () => void;
  #state: SourceState;
  #isStepSlow: boolean = false;
  #openingFailure: Failure | undefined;
  #failedOpenings: number = 0;
  #cancelRetry: Undo | undefined;

  constructor(needs: SourceNeeds, intake: Driven, changed: () => void) {
    this.#needs = needs;
    this.#intake = intake;
    this.#changed = changed;
    this.#state = intake.source.open ? 'closed' : 'open';
  }

  get isOpen(): boolean {
    return this.#state === 'open' && !this.isStopping;
  }

  get hasClosed(): boolean {
    return this.#state === 'closed' && this.stepName === undefined;
  }

  /** Why the source is not open although it should be. */
  get trouble(): Failure | undefined {
    const isKeptShut = this.#isStepSlow && this.#intake.wanted === 'open';
    if (isKeptShut) return { error: new Error(`${this.stepName} has not returned`) };
    return this.#intake.wanted === 'held' ? undefined : this.#openingFailure;
  }

  /** Makes the next call, unless one is under way. */
  advance(): void {
    const { wanted, source } = this.#intake;
    if (wanted === 'closed') this.#cancelRetry?.();
    const step = nextStep(this.#state, wanted, source);
    const waitsToRetry = wanted === 'open' && this.#cancelRetry !== undefined;
    if (step && this.stepName === undefined && !waitsToRetry) void this.#take(step);
    this.#changed();
  }

  async #take(step: IntakeStep): Promise<void> {
    const { origins } = this.#needs;
    const { source } = this.#intake;
    const name = `${this.#intake.name}.${step}`;
    const began = performance.now();
    this.stepName = name;
    const cancelWarning = this.#warnIfSlow(name);
    try {
      // A consumer that a job resumes must not become part of that job.
      const result = origins.run(undefined, () => source[step]?.());
      this.isStopping = STATE_AFTER[step] !== 'open' && isThenable(result);
      await result;
      this.#state = STATE_AFTER[step];
      this.#openingFailure = undefined;
      this.#failedOpenings = 0;
    } catch (error) {
      if (STATE_AFTER[step] === 'open') this.#openingFailed(name, began, error);
      else this.#stoppingFailed(step, name, began, error);
    }
    cancelWarning();
    this.#isStepSlow = false;
    this.isStopping = false;
    this.stepName = undefined;
    this.advance();
  }

  /** During a stop this is silent, because the drain names what is slow. */
  #warnIfSlow(name: string): Undo {
    const { settings, events } = this.#needs;
    const { source } = this.#intake;
    if (this.#intake.wanted === 'closed' || !source.canBeHeld || source.closeOn === 'owner') return noop;
    return whileSlow(settings.slowHookAfter, (elapsedMs) => {
      const mayAwaitHeldWork = this.isStopping && this.#intake.waiting > 0;
      if (this.#intake.wanted === 'closed' || mayAwaitHeldWork) return;
      this.#isStepSlow = true;
      events.warn(`${name} is still running after ${formatMs(elapsedMs)}`);
    });
  }

  #openingFailed(name: string, began: number, error: unknown): void {
    const { status, events, sourceFailed } = this.#needs;
    const failsStart = !status.wasReady && !status.goingDown;
    if (failsStart) sourceFailed(name, began, error);
    else events.logError(name, error);
    if (this.#intake.wanted === 'closed') return;
    this.#openingFailure = { error };
    this.#cancelRetry = after(backoff(FIRST_RETRY, this.#failedOpenings, LONGEST_BACKOFF), () => {
      this.#cancelRetry = undefined;
      this.advance();
    });
    this.#failedOpenings++;
  }

  /** The source counts as stopped all the same. The intake holds back, or waits for, any work that it still brings. */
  #stoppingFailed(step: IntakeStep, name: string, began: number, error: unknown): void {
    const { events, sourceFailed } = this.#needs;
    this.#state = STATE_AFTER[step];
    if (this.#intake.wanted === 'closed') sourceFailed(name, began, error);
    else events.logError(name, error);
  }
}
