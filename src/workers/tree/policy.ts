import type { WorkerOptions } from '../../common/hooks.js';

/** How a worker or a group ended without being asked to. */
export interface UnaskedEnding {
  readonly failed: boolean;
  /** Whether the run is still executing after its timeout, so that a restart would overlap it. */
  readonly abandoned: boolean;
}

export interface Policy {
  readonly restart: NonNullable<WorkerOptions['restart']>;
  /** Whether the worker may return without that being a failure. True for jobs and non-critical workers. */
  readonly mayReturn: boolean;
  /** The state of the member's own restart limit: it has none, restarts remain, or they are used up. */
  readonly ownLimit: 'none' | 'room' | 'reached';
  /** The state of the restart limit that the member shares with the other critical members of its group. */
  readonly groupLimit: 'none' | 'room' | 'reached';
}

/** `retire` is a normal end, `give-up` is a permanent failure, and `escalate` fails the member's whole group. */
export type Decision = 'restart' | 'retire' | 'give-up' | 'escalate';

export function wantsRestart({ failed }: UnaskedEnding, { restart }: Policy): boolean {
  return restart === 'always' || (restart === 'on-failure' && failed);
}

export function decide(ending: UnaskedEnding, policy: Policy): Decision {
  if (!wantsRestart(ending, policy)) return !ending.failed && policy.mayReturn ? 'retire' : 'give-up';
  if (ending.abandoned) return 'give-up';
  if (policy.ownLimit !== 'reached' && policy.groupLimit !== 'reached') return 'restart';
  return policy.groupLimit === 'none' ? 'give-up' : 'escalate';
}
