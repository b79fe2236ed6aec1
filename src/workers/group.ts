import { noop, pause } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { messageOf, TidewellError } from '../common/errors.js';
import type { HookSettings } from '../common/hooks.js';
import { plural } from '../common/text.js';
import type { Engine } from '../lifecycle/engine.js';
import { Member, type Parent } from './member.js';
import { backoff, type Restarts } from './restarts.js';

/** Which members restart when one fails: it alone, all of them, or it and those that were added after it. */
export type Strategy = 'one-for-one' | 'one-for-all' | 'rest-for-one';

/** Restarts its members, as an Erlang/OTP supervisor does. The root is a group with no parent and no limit. */
export class Group extends Member implements Parent {
  readonly strategy: Strategy;
  members: Member[] = [];
  declare parent: Group | undefined;

  constructor(name: string, strategy: Strategy, settings: HookSettings, engine: Engine) {
    super(name, settings, engine);
    this.strategy = strategy;
  }

  get busy(): boolean {
    return this.members.some((member) => member.busy);
  }

  /** Whether a member that joins now can begin at once, as opposed to with the group's restart. */
  get open(): boolean {
    return !this.held && !this.retired && (this.parent?.open ?? true);
  }

  add(member: Member): void {
    member.parent = this;
    this.members.push(member);
  }

  remove(member: Member): void {
    this.members = this.members.filter((other) => other !== member);
  }

  async begin(): Promise<void> {
    if (this.state !== 'idle') this.restarts++;
    this.limit.reset();
    this.move('running');
    const members = this.members.filter((member) => !member.retired);
    for (const member of members) member.limit.reset();
    await beginInTurn(
      members,
      members.map((member) => member.hold()),
    );
  }

  async end(): Promise<void> {
    const members = [...this.members];
    for (const member of members) member.hold();
    if (this.state === 'running') this.move('stopping');
    await this.#endInTurn(members);
    if (this.retired && this.state !== 'failed') this.move('stopped');
  }

  override retire(): void {
    for (const member of this.members) member.retire();
    super.retire();
  }

  ended(member: Member, failure: { error: unknown } | undefined): void {
    const { restart = 'on-failure', maxRestarts } = member.settings;
    if (this.engine.status.goingDown || member.retired) {
      member.retire();
      member.move(failure ? 'failed' : 'stopped', failure);
      if (failure && member.critical && this.engine.status.goingDown)
        this.engine.fail(failure.error, `Worker ${member.name}`, 'worker failed');
      return;
    }
    if (member.held || !this.open) return;
    const cause = failure?.error;
    const what = failure ? `failed: ${messageOf(cause)}` : 'returned without being asked to';
    const exhausted = ({ most, window }: Restarts): string => `after ${plural(most, 'restart')} in ${formatMs(window)}`;

    if (restart === 'never' || (restart === 'on-failure' && !failure)) {
      if (!failure && !member.critical) {
        member.retire();
        return member.move('stopped');
      }
      const fix = failure ? '' : ". For a job that may end, set critical: false; to run it again, restart: 'always'";
      return this.#giveUp(member, failed(`${member.name} ${what}${fix}`, cause));
    }
    if (member.busy && !(member instanceof Group))
      return this.#giveUp(member, failed(`${member.name} ${what}, and would not stop`, cause));

    // In a group, critical members share the group's limit unless they set their own.
    const shares = !!this.parent && member.critical;
    const withinOwn = member instanceof Group || member.limit.take() || (shares && maxRestarts === undefined);
    if (withinOwn && (!shares || this.limit.take())) return void this.#restart(member, failure);
    const error = failed(
      `${member.name} was given up on ${exhausted(withinOwn ? this.limit : member.limit)}. It ${what}`,
      cause,
    );
    member.lastError = cause ?? error;
    if (shares) this.#escalate(error);
    else this.#giveUp(member, error);
  }

  /** The group itself has failed. A group above it may restart it whole; the root does not. */
  #escalate(error: TidewellError): void {
    if (this.parent?.parent && this.critical) this.parent.ended(this, { error });
    else if (this.parent) this.parent.#giveUp(this, error);
  }

  /** Ends a member for good. A critical one takes down everything up to a group that is not, or else the app. */
  #giveUp(member: Member, error: TidewellError): void {
    if (member.critical && this.parent) {
      member.move('failed', { error: error.cause ?? error });
      return this.parent.#giveUp(this, error);
    }
    if (member.critical) this.engine.fail(error, `Worker ${member.name}`, 'worker failed');
    member.move('failed', { error: error.cause ?? error });
    member.retire();
    // When the app stops, each worker ends at its own turn.
    if (!member.critical) member.end().catch(noop);
  }

  async #restart(culprit: Member, failure: { error: unknown } | undefined): Promise<void> {
    const from = this.strategy === 'one-for-all' ? 0 : this.members.indexOf(culprit);
    const members =
      this.strategy === 'one-for-one' ? [culprit] : this.members.slice(from).filter((member) => !member.retired);
    const holds = members.map((member) => member.hold());
    const delayMs = backoff(
      Math.max(culprit.limit.recent, culprit instanceof Group ? this.limit.recent : 1),
      culprit.settings.backoff ?? this.settings.backoff,
    );
    culprit.move('backoff', { delayMs, ...failure });
    await this.#endInTurn(members);
    for (const [index, member] of members.entries()) {
      if (!holds[index]?.aborted) member.move('backoff');
    }
    await Promise.all(holds.map((hold) => pause(delayMs, hold)));
    await beginInTurn(members, holds);
  }

  /** Ends members last first. As in OTP, one that is never restarted stays ended. */
  async #endInTurn(members: readonly Member[]): Promise<void> {
    for (const member of members.toReversed()) {
      if (this.engine.status.goingDown) return;
      if (member.settings.restart === 'never') member.retire();
      await member.end().catch((error: unknown) => {
        this.engine.status.events.emit({ type: 'error', source: `Worker ${member.name}`, error, fatal: false });
        // Two runs of one worker never overlap.
        if (member.busy && !this.retired)
          this.#giveUp(member, failed(`${member.name} would not stop for a restart`, error));
      });
    }
  }
}

async function beginInTurn(members: readonly Member[], holds: readonly AbortSignal[]): Promise<void> {
  for (const [index, member] of members.entries()) {
    if (holds[index]?.aborted || member.retired) continue;
    member.release();
    await member.begin();
  }
}

function failed(message: string, cause: unknown): TidewellError {
  // A failure that has climbed several groups still has the worker's own error as its cause.
  const root = cause instanceof TidewellError && cause.code === 'TIDEWELL_WORKER_FAILED' ? cause.cause : cause;
  return new TidewellError(
    'TIDEWELL_WORKER_FAILED',
    `${message.replace(/\.$/, '')}.`,
    root === undefined ? {} : { cause: root },
  );
}
