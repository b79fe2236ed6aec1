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
  /** Called when a worker ends on its own and will not restart. `failure` is set if it failed. */
  readonly retired: (worker: Worker, failure: Failure | undefined) => void;
  /**
   * Stops the app because a critical worker failed, and every group above it is critical too. `name` names the worker
   * or its outermost group.
   */
  readonly failApp: (worker: Worker, name: string, error: unknown) => void;
}

const FAILED: UnaskedEnding = { failed: true, abandoned: false };

/** Restarts, retires or fails workers and groups, as the restart policy decides. */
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
      // As in OTP, a worker with `restart: 'never'` stays stopped when its group restarts.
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

  /** Once the drain has begun, no worker restarts, and a worker that returns has not failed. */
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

  /** Handles a `group` that failed because of `worker`. The parent group may restart the whole group. */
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

  /**
   * Fails a worker permanently. The failure of a critical worker spreads upwards, to the first non-critical group. If
   * there is no such group, the app stops.
   */
  #giveUp(worker: Worker, error: TidewellError): void {
    const { retired, failApp } = this.#needs;
    const chain = [worker, ...worker.ancestors];
    const nonCritical = chain.find(({ critical }) => !critical);
    const fallen = nonCritical ? chain.slice(0, chain.indexOf(nonCritical) + 1) : chain;
    if (!nonCritical) failApp(worker, (chain.at(-1) as Member).name, error);
    for (const member of fallen) member.move('fail', { error: error.cause ?? error });
    retired(worker, { error });
    // Only a non-critical group is stopped here. If the app is failing instead, the shutdown stops each worker in
    // order.
    if (!(nonCritical instanceof Group)) return;
    nonCritical.dismiss();
    void nonCritical.end();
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
      // The shutdown cancels this restart, and stops the remaining workers in its own order.
      if (this.#needs.status.goingDown) return;
      await member.end();
    }
    await Promise.all(tickets.map(({ signal }) => pause(delayMs, signal)));
    await complete(launchInTurn(tickets));
  }
}

/** Whether a permanent failure of this member stops the app. */
export function isVital(member: Member): boolean {
  return member.critical && member.ancestors.every(({ critical }) => critical);
}

/**
 * Critical members of a group share its restart limit. They have their own limit too only if they set `maxRestarts`.
 */
function sharedLimitOf(member: Member): RestartLimit | undefined {
  return member.critical ? member.parent?.limit : undefined;
}

function policyOf(member: Member): Policy {
  const { once, maxRestarts } = member.settings;
  const shared = sharedLimitOf(member);
  const groupLimit = roomIn(shared);
  // A group restarts only if it is critical and has a parent group to restart it.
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

/** `cause` is always the worker's original error, however many groups the failure has passed through. */
function workerFailed(message: string, cause: unknown): TidewellError {
  return new TidewellError('TIDEWELL_WORKER_FAILED', `${message.replace(/\.$/, '')}.`, causedBy(cause));
}
