import { complete } from '../../common/async/steps.js';
import { pause } from '../../common/async/waits.js';
import { causedBy, messageOf, TidewellError, type Failure } from '../../common/errors.js';
import type { Status } from '../../lifecycle/index.js';
import type { AttemptEnding } from '../runs/attempt.js';
import { Group } from './group.js';
import { holdLine, launchInTurn, recallAll } from './launch-order.js';
import type { Member, Parent } from './member.js';
import { decide, wantsRestart, type Policy, type UnaskedEnding } from './policy.js';
import { restartDelay, type RestartLimit } from './restart-limit.js';
import type { Ticket } from './ticket.js';
import type { Worker } from './worker.js';

interface Needs {
  readonly status: Pick<Status, 'goingDown'>;
  /** A worker has ended by itself and stays ended: properly, or with the error that it was given up with. */
  readonly retired: (worker: Worker, failure: Failure | undefined) => void;
  /** Nothing that may fail stands between this worker and the app. `name` is its own, or its top group's. */
  readonly failApp: (worker: Worker, name: string, error: unknown) => void;
}

const FAILED: UnaskedEnding = { failed: true, abandoned: false };

/** Acts on what the restart policy decides. */
export class Recovery {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  ended(worker: Worker, { failure, abandoned }: AttemptEnding): void {
    if (this.#needs.status.goingDown) return this.#endedInStop(worker, failure);
    const ending = { failed: failure !== undefined, abandoned };
    const policy = policyOf(worker);
    const decision = decide(ending, policy);
    const what = failure ? `failed: ${messageOf(failure.error)}` : 'returned without being asked to';

    if (decision === 'retire') {
      this.#retire(worker);
    } else if (decision === 'restart') {
      this.#restart(worker, failure);
    } else if (!wantsRestart(ending, policy)) {
      const fix = failure ? '' : ". For a job that is to end, set once: true; to run it again, restart: 'always'";
      this.#giveUp(worker, workerFailed(`${worker.name} ${what}${fix}`, failure?.error));
    } else if (abandoned) {
      this.#giveUp(worker, workerFailed(`${worker.name} ${what}, and would not stop`, failure?.error));
    } else {
      const error = workerFailed(
        `${worker.name} was given up on after ${limitReached(worker)}. It ${what}`,
        failure?.error,
      );
      if (decision === 'escalate') this.#escalate(worker, worker.parent as Parent, error);
      else this.#giveUp(worker, error);
    }
  }

  recalled(worker: Worker, { failure, abandoned, cutShort }: AttemptEnding): void {
    const { name, restart, settings } = worker;
    if (abandoned) {
      this.#giveUp(worker, workerFailed(`${name} would not stop for a restart`, failure?.error));
    } else if (settings.once && !failure && !cutShort) {
      this.#retire(worker);
    } else if (restart !== 'never') {
      worker.move('end');
    } else if (settings.once) {
      const message = `The job ${name} was cut short by a restart of its group. To have it run again then, set restart: 'on-failure'`;
      this.#giveUp(worker, workerFailed(message, failure?.error));
    } else {
      // As in OTP, one that is never restarted stays ended.
      worker.move(failure ? 'fail' : 'finish');
    }
  }

  tolerates(worker: Worker): boolean {
    const { restart, maxRestarts, critical } = worker.settings;
    const ticksCount = restart !== undefined || maxRestarts !== undefined || critical === true;
    if (!ticksCount) return true;
    if (this.#needs.status.goingDown || decide(FAILED, policyOf(worker)) !== 'restart') return false;
    countRestart(worker);
    return true;
  }

  /** Nothing restarts once the drain has begun, and returning then is no failure. */
  #endedInStop(worker: Worker, failure: Failure | undefined): void {
    if (!failure) return this.#retire(worker);
    worker.move('fail', failure);
    this.#needs.retired(worker, failure);
    if (isVital(worker)) this.#needs.failApp(worker, worker.name, failure.error);
  }

  #retire(worker: Worker): void {
    worker.move('finish');
    this.#needs.retired(worker, undefined);
  }

  /** `group` has failed, by way of `worker`. A group above it may restart it whole. */
  #escalate(worker: Worker, group: Parent, error: TidewellError): void {
    const decision = decide(FAILED, policyOf(group));
    if (decision === 'restart') {
      worker.move('crash');
      this.#restart(group, { error });
    } else if (decision === 'escalate') {
      const message = `${group.name} was given up on after ${limitReached(group)}. It failed: ${messageOf(error)}`;
      this.#escalate(worker, group.parent as Parent, workerFailed(message, error.cause));
    } else {
      this.#giveUp(worker, error);
    }
  }

  /** Ends a worker for good. A critical one takes down everything up to a group that is not, or else the app. */
  #giveUp(worker: Worker, error: TidewellError): void {
    const { retired, failApp } = this.#needs;
    const chain = [worker, ...worker.ancestors];
    const buffer = chain.find(({ critical }) => !critical);
    const fallen = buffer ? chain.slice(0, chain.indexOf(buffer) + 1) : chain;
    if (!buffer) failApp(worker, (chain.at(-1) as Member).name, error);
    for (const member of fallen) member.move('fail', { error: error.cause ?? error });
    retired(worker, { error });
    // When the app stops, each worker ends at its own turn.
    if (!(buffer instanceof Group)) return;
    buffer.dismiss();
    void buffer.end();
  }

  #restart(culprit: Member, failure: Failure | undefined): void {
    countRestart(culprit);
    const { parent } = culprit;
    const recent = (culprit instanceof Group ? parent : culprit)?.limit.recent ?? 0;
    const delayMs = restartDelay(Math.max(recent, 1), culprit.settings.backoff ?? parent?.settings.backoff);
    culprit.move('crash', { delayMs, ...failure });
    const affected = affectedBy(culprit);
    const tickets = recallAll(affected);
    holdLine(culprit, this.#endAndLaunch(affected, tickets, delayMs));
  }

  async #endAndLaunch(members: readonly Member[], tickets: readonly Ticket<Member>[], delayMs: number): Promise<void> {
    for (const member of members.toReversed()) {
      // The app's stop takes over, and ends each worker at its own turn.
      if (this.#needs.status.goingDown) return;
      await member.end();
    }
    await Promise.all(tickets.map(({ signal }) => pause(delayMs, signal)));
    await complete(launchInTurn(tickets));
  }
}

/** Whether giving up on it stops the app. */
export function isVital(member: Member): boolean {
  return member.critical && member.ancestors.every(({ critical }) => critical);
}

/** In a group, critical members share the group's limit, and have none of their own unless they set one. */
function sharedLimitOf(member: Member): RestartLimit | undefined {
  return member.critical ? member.parent?.limit : undefined;
}

function policyOf(member: Member): Policy {
  const { once, maxRestarts } = member.settings;
  const shared = sharedLimitOf(member);
  const groupLimit = roomIn(shared);
  // Only the group above restarts a group, and only a critical one.
  if (member instanceof Group)
    return { restart: shared ? 'on-failure' : 'never', mayReturn: false, ownLimit: 'none', groupLimit };
  return {
    restart: (member as Worker).restart,
    mayReturn: once === true || !member.critical,
    ownLimit: shared && maxRestarts === undefined ? 'none' : roomIn(member.limit),
    groupLimit,
  };
}

function roomIn(limit: RestartLimit | undefined): Policy['ownLimit'] {
  if (!limit) return 'none';
  return limit.hasRoom ? 'room' : 'reached';
}

function countRestart(member: Member): void {
  member.limit.count();
  sharedLimitOf(member)?.count();
}

function limitReached(member: Member): string {
  const limit = policyOf(member).ownLimit === 'reached' ? member.limit : sharedLimitOf(member);
  return (limit as RestartLimit).describe();
}

function affectedBy(culprit: Member): Member[] {
  const { parent } = culprit;
  if (!parent || parent.strategy === 'one-for-one') return [culprit];
  const members = [...parent.members];
  return parent.strategy === 'one-for-all' ? members : members.slice(members.indexOf(culprit));
}

/** However many groups it climbs, the worker's own error stays the cause. */
function workerFailed(message: string, cause: unknown): TidewellError {
  return new TidewellError('TIDEWELL_WORKER_FAILED', `${message.replace(/\.$/, '')}.`, causedBy(cause));
}
