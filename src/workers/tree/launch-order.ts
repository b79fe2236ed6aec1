import { begin, type Pending, type Steps } from '../../common/async/steps.js';
import type { Member, Parent } from './member.js';
import type { Ticket } from './ticket.js';

/** Launches the members in order, each after the previous one is ready or has ended. Skips lapsed tickets. */
export function* launchInTurn(tickets: readonly Ticket<Member>[]): Steps {
  for (const ticket of tickets) if (!ticket.lapsed) yield ticket.member.launch(ticket);
}

export function recallAll(members: Iterable<Member>): Ticket<Member>[] {
  return [...members].flatMap((member) => member.recall() ?? []);
}

/** Returns the outermost group above `member` that launches its members in order (any strategy but `one-for-one`). */
function orderedGroupOf(member: Member): Parent | undefined {
  return member.ancestors.findLast(({ strategy }) => strategy !== 'one-for-one');
}

/** Makes later launches in the same ordered group as `member` wait for `launching`. */
export function holdLine(member: Member, launching: Pending): void {
  const group = orderedGroupOf(member);
  if (!group || !launching) return;
  const all = Promise.all([group.launching, launching]).then(() => {
    if (group.launching === all) group.launching = undefined;
  });
  group.launching = all;
}

/** Starts a worker that is not running: at once, or after the earlier launches in its ordered group. */
export function requestLaunch(worker: Member): void {
  const ticket = worker.moveWithTicket('queue');
  if (!ticket) return;
  const { ancestors } = worker;
  for (const group of ancestors.toReversed()) if (group.state === 'idle') group.move('queue');
  // A restarting group launches all its members itself, once they have stopped.
  if (ancestors.some(({ state }) => state !== 'running')) return;

  const ahead = orderedGroupOf(worker)?.launching;
  const launch = (): Pending => begin(launchInTurn([ticket]));
  holdLine(worker, ahead ? ahead.then(launch) : launch());
}
