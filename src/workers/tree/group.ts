import { begin, type Pending } from '../../common/async/steps.js';
import type { Failure } from '../../common/errors.js';
import type { HookSettings } from '../../common/hooks.js';
import type { Basics, Status } from '../../lifecycle/index.js';
import { launchInTurn, recallAll } from './launch-order.js';
import { Member, type Parent, type Strategy } from './member.js';
import { GROUP_TRANSITIONS } from './states.js';
import type { Ticket } from './ticket.js';

/**
 * Workers and subgroups that are supervised together, as in Erlang/OTP. They stop in reverse order and restart in
 * order.
 */
export class Group extends Member implements Parent {
  readonly strategy: Strategy;
  readonly members: Set<Member> = new Set();
  launching: Pending;
  readonly #status: Status;

  constructor({ status, events }: Basics, name: string, strategy: Strategy, settings: HookSettings) {
    super(name, settings, GROUP_TRANSITIONS, events);
    this.strategy = strategy;
    this.#status = status;
  }

  add(member: Member): void {
    member.parent = this;
    this.members.add(member);
  }

  override recall(): Ticket<Member> | undefined {
    const ticket = super.recall();
    if (ticket) recallAll(this.members);
    return ticket;
  }

  launch(): Pending {
    this.restarts++;
    this.limit.reset();
    for (const member of this.members) member.limit.reset();
    const tickets = recallAll(this.members);
    this.move('run');
    return begin(launchInTurn(tickets));
  }

  dismiss(): void {
    this.move('stop');
    for (const member of this.members) member.dismiss();
  }

  /** Stops the members in reverse order, even if some fail to stop, and returns the first failure. */
  async end(): Promise<Failure | undefined> {
    let first: Failure | undefined;
    for (const member of [...this.members].reverse()) {
      // During shutdown the restart is dropped, and the worker is stopped later, at its place in the shutdown order.
      if (this.#status.goingDown && member.state === 'restarting') continue;
      const failure = await member.end();
      first ??= failure;
    }
    this.move('end');
    return first;
  }
}

/** Returns `members` and all their descendants, each group before its own members. */
export function withDescendants(members: Iterable<Member>): Member[] {
  return [...members].flatMap((member) =>
    member instanceof Group ? [member, ...withDescendants(member.members)] : member,
  );
}
