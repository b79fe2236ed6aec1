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

/** Which members restart when one fails: it alone, all of them, or it and those that were added after it. */
export type Strategy = 'one-for-one' | 'one-for-all' | 'rest-for-one';

/** A group, as its members see it. */
export interface Parent extends Member {
  readonly strategy: Strategy;
  /** In the order in which they joined. */
  readonly members: Set<Member>;
  /** The launches under way that a member who joins now has to wait for. */
  launching: Pending;
}

type Table = Partial<Transitions<MemberState, MemberEvent>>;

/** A node of the supervision tree: a worker or a group. It changes state only as its table says. */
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

  /** Whether it has ended, or is ending, for good. */
  get isClosed(): boolean {
    return this.#state === 'stopping' || this.hasEnded;
  }

  get critical(): boolean {
    return this.settings.critical ?? true;
  }

  /** The groups above it, nearest first. */
  get ancestors(): Parent[] {
    return this.parent ? [this.parent, ...this.parent.ancestors] : [];
  }

  /** Begins it, for the holder of a ticket. Gives what the next in line has to wait for. */
  abstract launch(ticket: Ticket<Member>): Pending;

  /** Marks that it is to stay ended. A run under way goes on until {@link end}. */
  abstract dismiss(): void;

  /** Ends what a stop or a restart has marked, and resolves to what went wrong with that. */
  abstract end(): Promise<Failure | undefined>;

  /** Marks it for a restart, if it is one that runs. A run under way goes on until {@link end}. */
  recall(): Ticket<Member> | undefined {
    return this.moveWithTicket('recall');
  }

  /** Gives whether the event applies in its present state. */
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

  /** Makes a move that leads to a launch. Any earlier ticket lapses. */
  moveWithTicket(event: 'queue' | 'recall'): Ticket<Member> | undefined {
    if (!this.#table[this.#state]?.[event]) return undefined;
    this.#ticket?.lapse();
    const ticket = new Ticket<Member>(this);
    this.#ticket = ticket;
    this.move(event);
    return ticket;
  }

  /** Resolves to its state when that next passes `test`, or does now. */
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
