import type { WorkerState } from '../../common/events.js';
import type { Transitions } from '../../common/transitions.js';

/**
 * The public worker states, plus four internal ones.
 *
 * `queued`: waiting to launch, behind earlier members of its group or its own previous run.
 *
 * `restarting`: stopping, in order to restart.
 *
 * `yielding`: stopping, because its intake has been held (paused).
 *
 * `held`: not running, and will launch when the hold is released.
 */
export type MemberState = WorkerState | 'queued' | 'restarting' | 'yielding' | 'held';

export type MemberEvent =
  /** The member is asked to start. */
  | 'queue'
  /** A run starts, and has yet to call `ready()`. */
  | 'launch'
  /** A run starts, and counts as ready immediately. */
  | 'run'
  | 'ready'
  /** The member ended unexpectedly, and will restart. */
  | 'crash'
  /** The member is included in a restart, its own or its group's. */
  | 'recall'
  /** The worker's intake is held (paused). */
  | 'hold'
  /** The member is asked to stop, with no restart. */
  | 'stop'
  /** The run that was asked to stop has ended. */
  | 'end'
  /** The member is done: no run is in progress, and none will start. */
  | 'finish'
  | 'fail';

export const WORKER_TRANSITIONS: Transitions<MemberState, MemberEvent> = {
  idle: { queue: 'queued', finish: 'stopped' },
  queued: {
    launch: 'starting',
    run: 'running',
    queue: 'queued',
    recall: 'queued',
    hold: 'held',
    stop: 'stopping',
    finish: 'stopped',
  },
  starting: {
    ready: 'running',
    hold: 'yielding',
    crash: 'backoff',
    recall: 'restarting',
    stop: 'stopping',
    finish: 'stopped',
    fail: 'failed',
  },
  running: {
    hold: 'yielding',
    crash: 'backoff',
    recall: 'restarting',
    stop: 'stopping',
    finish: 'stopped',
    fail: 'failed',
  },
  restarting: { end: 'backoff', recall: 'restarting', stop: 'stopping', finish: 'stopped', fail: 'failed' },
  yielding: { end: 'held', stop: 'stopping', finish: 'stopped' },
  held: { queue: 'queued', finish: 'stopped' },
  backoff: { hold: 'held', launch: 'starting', run: 'running', queue: 'queued', recall: 'backoff', finish: 'stopped' },
  stopping: { end: 'stopped', queue: 'queued', fail: 'failed' },
  stopped: { queue: 'queued' },
  failed: { queue: 'queued' },
};

export const GROUP_TRANSITIONS: Transitions<
  Exclude<MemberState, 'queued' | 'starting' | 'yielding' | 'held'>,
  MemberEvent
> = {
  idle: { queue: 'running', stop: 'stopping', finish: 'stopped' },
  running: { crash: 'backoff', recall: 'restarting', stop: 'stopping', finish: 'stopped', fail: 'failed' },
  restarting: { end: 'backoff', recall: 'restarting', stop: 'stopping', finish: 'stopped', fail: 'failed' },
  backoff: { run: 'running', recall: 'backoff', stop: 'stopping', finish: 'stopped', fail: 'failed' },
  stopping: { end: 'stopped', queue: 'running' },
  stopped: { queue: 'running' },
  failed: { queue: 'running' },
};

export function shownAs(state: MemberState): WorkerState {
  if (state === 'queued' || state === 'held') return 'idle';
  return state === 'restarting' || state === 'yielding' ? 'stopping' : state;
}
