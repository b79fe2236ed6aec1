import type { Pending } from '../../common/async/steps.js';
import { Watchers } from '../../common/async/watchers.js';
import { causedBy, TidewellError, type Failure } from '../../common/errors.js';
import type { WorkerState } from '../../common/events.js';
import type { HookSettings } from '../../common/hooks.js';
import type { Transitions } from '../../common/transitions.js';
import type { Events } from '../../lifecycle/index.js';
import { RestartLimit } from './restart-limit.js';
import { shownAs, type MemberEvent, type MemberState } from './states.js';
import { Ticket } from './ticket.js';

/**
 * Which members restart when one fails: only the failed member (`one-for-one`), all members (`one-for-all`), or the
 * failed member and those added after it (`rest-for-one`).
 */
export type Strategy = 'one-for-one' | 'one-for-all' | 'rest-for-one';

/** A group, as its members see it. */
export interface Parent extends Member {
  readonly strategy: Strategy;
  /** The members, in the order in which they joined. */
  readonly members: Set<Member>;
  /** The launches in progress. A member that joins now launches after them. */
  launching: Pending;
}

type Table = Partial<Transitions<MemberState, MemberEvent>>;

/** A node of the supervision tree: a worker or a group. Its state changes only through its transition table. */
export abstract class Member {
  readonly name: string;
  readonly settings: HookSettings;
  readonly limit: RestartLimit;
  parent: Parent | undefined;
  restarts: number = 0;
  lastError: unknown;
  #state: MemberState = 'idle';
  #ticket: Ticket<Member> | undefined;
  readonly #table: Table;
  readonly #events: Events;
  readonly #watchers: Watchers = new Watchers();

  constructor(name: string, settings: HookSettings, table: Table, events: Events) {
    this.name = name;
    this.settings = settings;
    this.limit = new RestartLimit(settings);
    this.#table = table;
    this.#events = events;
  }

  get state(): MemberState {
    return this.#state;
  }

  get hasEnded(): boolean {
    return this.#state === 'stopped' || this.#state === 'failed';
  }

  /** Whether the member has ended, or is stopping with no restart to follow. */
  get isClosed(): boolean {
    return this.#state === 'stopping' || this.hasEnded;
  }

  get critical(): boolean {
    return this.settings.critical ?? true;
  }

  /** The groups that contain this member, innermost first. */
  get ancestors(): Parent[] {
    return this.parent ? [this.parent, ...this.parent.ancestors] : [];
  }

  /** Starts the member. Returns the promise, if any, that the next member of an ordered group must wait for. */
  abstract launch(ticket: Ticket<Member>): Pending;

  /** Marks the member as stopping, with no restart. A run in progress continues until {@link end} is called. */
  abstract dismiss(): void;

  /**
   * Stops the runs that {@link dismiss}, {@link recall} or a hold has marked. Resolves to the failure, if stopping
   * failed.
   */
  abstract end(): Promise<Failure | undefined>;

  /**
   * Marks an active member for a restart, and returns the ticket to launch it again. A run in progress continues until
   * {@link end} is called.
   */
  recall(): Ticket<Member> | undefined {
    return this.moveWithTicket('recall');
  }

  /** Applies a state transition. Returns false, and changes nothing, if the current state does not accept `event`. */
  move(event: MemberEvent, details?: { delayMs?: number; error?: unknown }): boolean {
    const next = this.#table[this.#state]?.[event];
    if (!next) return false;
    const previous = this.#state;
    this.#state = next;
    if (this.isClosed) this.#ticket?.lapse();
    if (details && 'error' in details) this.lastError = details.error;

    const state = shownAs(next);
    if (state !== shownAs(previous) || details) {
      this.#events.emit({ type: 'worker', name: this.name, state, restarts: this.restarts, ...details });
    }
    this.#watchers.notify();
    return true;
  }

  /** Applies a transition that leads to a launch, and returns the ticket for that launch. Any earlier ticket lapses. */
  moveWithTicket(event: 'queue' | 'recall'): Ticket<Member> | undefined {
    if (!this.#table[this.#state]?.[event]) return undefined;
    this.#ticket?.lapse();
    const ticket = new Ticket<Member>(this);
    this.#ticket = ticket;
    this.move(event);
    return ticket;
  }

  /** Resolves to the member's state as soon as that state passes `test`, which may be immediately. */
  until(test: (state: MemberState) => boolean): Promise<MemberState> {
    return this.#watchers.until(() => (test(this.#state) ? this.#state : undefined));
  }

  async waitFor(wanted: WorkerState): Promise<void> {
    const state = await this.until((next) => shownAs(next) === wanted || this.hasEnded);
    if (shownAs(state) === wanted) return;
    const message = `${this.name} will not be ${wanted}: it has ended as ${state}.`;
    throw new TidewellError('TIDEWELL_WRONG_STATE', message, causedBy(this.lastError));
  }
}
