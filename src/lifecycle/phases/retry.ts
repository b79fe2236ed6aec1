import { backoff } from '../../common/async/backoff.js';
import type { Steps } from '../../common/async/steps.js';
import { pause, settlesBefore } from '../../common/async/waits.js';
import type { Hook } from '../../common/hooks.js';
import { attemptsOf } from '../graph/longest-start.js';
import type { Call, Ending } from '../hooks/call.js';
import type { Events } from '../state/events.js';
import { LIMITS } from '../state/limits.js';
import type { Status } from '../state/status.js';

export interface RetryNeeds {
  readonly status: Pick<Status, 'goingDown' | 'draining'>;
  readonly events: Events;
  /** Has the hook and its last error while it is between two attempts. */
  readonly retrying?: Map<Hook, unknown>;
}

/** Calls a start hook until it succeeds, as often as its `retry` allows. Once the app is going down, there is no further attempt. */
export function* retry(
  { status, events, retrying }: RetryNeeds,
  hook: Hook,
  limit: number,
  prepare: () => Call,
): Steps<Ending> {
  const attempts = attemptsOf(hook.settings);
  const delay = hook.settings.retry?.delay ?? 100;
  for (let attempt = 1; ; attempt++) {
    const call = prepare();
    yield call.run(limit);
    const { ending } = call;
    if (ending.outcome === 'ok' || attempt >= attempts || status.goingDown) return ending;

    const delayMs = backoff(delay, attempt - 1, Math.max(delay, LIMITS.longestBackoff));
    retrying?.set(hook, ending.error);
    events.emit({ type: 'hook:retry', name: hook.name, attempt, attempts, delayMs, error: ending.error });
    // An attempt that timed out may yet succeed, and the next must not overlap it.
    yield settlesBefore(call.whenSettled(), status.draining);
    if (call.settled?.outcome !== 'ok') yield pause(delayMs, status.draining);
    retrying?.delete(hook);

    if (call.settled?.outcome === 'ok') return call.settled;
    if (status.draining.aborted) return call.settled ? { ...ending, outcome: 'skipped' } : ending;
  }
}
