import { begin, type Pending, type Steps } from '../../common/async/steps.js';
import type { Member, Parent } from './member.js';
import type { Ticket } from './ticket.js';

/** Launches each when the one before is ready, or has ended. */
export function* launchInTurn(tickets: readonly Ticket<Member>[]): Steps {
  for (const ticket of tickets) if (!ticket.lapsed) yield ticket.member.launch(ticket);
}

export function recallAll(members: Iterable<Member>): Ticket<Member>[] {
  return [...members].flatMap((member) => member.recall() ?? []);
}

/** The outermost group above `member` whose members begin in order. */
function lineOf(member: Member): Parent | undefined {
  return member.ancestors.findLast(({ strategy }) => strategy !== 'one-for-one');
}

/** Makes what is asked to begin after this, in the same line as `member`, wait for `launching`. */
export function holdLine(member: Member, launching: Pending): void {
  const line = lineOf(member);
  if (!line || !launching) return;
  const all = Promise.all([line.launching, launching]).then(() => {
    if (line.launching === all) line.launching = undefined;
  });
  line.launching = all;
}

/** The one way to begin a worker that is not running: at once, or in its place in its group's order. */
export function requestLaunch(worker: Member): void {
  const ticket = worker.moveWithTicket('queue');
  if (!ticket) return;
  const { ancestors } = worker;
  for (const group of ancestors.toReversed()) if (group.state === 'idle') group.move('queue');
  // A group that is being restarted launches all its members when that is done.
  if (ancestors.some(({ state }) => state !== 'running')) return;

  const ahead = lineOf(worker)?.launching;
  const launch = (): Pending => begin(launchInTurn([ticket]));
  holdLine(worker, ahead ? ahead.then(launch) : launch());
}
