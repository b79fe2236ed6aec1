import type { WorkerState } from '../../common/events.js';
import type { Transitions } from '../../common/transitions.js';

/**
 * Four states are added to those that users see. `queued` is to begin, once its group's order and any earlier run allow.
 * `restarting` is to end for a restart, and `yielding` for a hold. `held` is to begin once its intake is released.
 */
export type MemberState = WorkerState | 'queued' | 'restarting' | 'yielding' | 'held';

export type MemberEvent =
  /** It is asked to begin. */
  | 'queue'
  /** A run begins that is yet to call `ready()`. */
  | 'launch'
  /** A run begins that is up at once. */
  | 'run'
  | 'ready'
  /** It has ended unasked, and is to restart. */
  | 'crash'
  /** A restart takes it along. */
  | 'recall'
  /** Its intake is held. */
  | 'hold'
  /** It is to end and stay ended. */
  | 'stop'
  /** What it was asked to end has ended. */
  | 'end'
  /** Nothing runs, and nothing is to. */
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
