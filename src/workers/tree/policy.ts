import type { WorkerOptions } from '../../common/hooks.js';

/** How a worker or a group ended without being asked to. */
export interface UnaskedEnding {
  readonly failed: boolean;
  /** Whether its run is still going on, so that another would overlap it. */
  readonly abandoned: boolean;
}

export interface Policy {
  readonly restart: NonNullable<WorkerOptions['restart']>;
  /** Whether returning is one of its proper ends: it is a job, or not critical. */
  readonly mayReturn: boolean;
  /** The limit that it has for itself, if any. */
  readonly ownLimit: 'none' | 'room' | 'reached';
  /** The limit that it shares with the other critical members of its group, if any. */
  readonly groupLimit: 'none' | 'room' | 'reached';
}

/** `retire` is a proper end. `escalate` means that its group has failed. */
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
