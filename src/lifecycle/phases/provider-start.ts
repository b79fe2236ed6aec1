import { backoff, LONGEST_BACKOFF } from '../../common/async/backoff.js';
import type { Pending, Steps } from '../../common/async/steps.js';
import { pause, settlesBefore } from '../../common/async/waits.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Call, Ending } from '../hooks/call.js';
import type { Basics } from '../state/basics.js';

/** How the start hooks of a graph are called and recorded. The app's own graph logs each call; a short-lived graph need not. */
export interface StartCalls extends Pick<Basics, 'status' | 'events'> {
  move(component: Component, event: 'start' | 'succeed'): void;
  /** Returns whether the hook is to be called. */
  begin(component: Component, hook: Hook): boolean;
  limit(hook: Hook): number;
  /** Returns the call for one attempt. */
  prepare(component: Component, hook: Hook): Call;
  end(component: Component, hook: Hook, began: number, ending: Ending): Pending;
  /** Is called when a hook settles after the stop has passed its provider. */
  settledLate(component: Component): void;
  /** The hooks that are between two attempts, with their last errors. */
  readonly retrying?: Map<Hook, unknown>;
}

export function attemptsOf({ retry }: Hook['settings']): number {
  return retry ? (retry.attempts ?? 3) : 1;
}

/** Runs one provider's start hooks in turn, with their retries. Returns whether all of them succeeded. */
export function* startProvider(calls: StartCalls, component: Component): Steps<boolean> {
  const hooks = component.hooksOf('start');
  // Success counts even after a timeout, because a provider that has started must be stopped.
  const onSettled = ({ hook }: Call, { outcome }: Ending): void => {
    if (outcome === 'ok' && hook === hooks.at(-1)) {
      component.needsStop = true;
      calls.move(component, 'succeed');
    }
    if (component.stopTurnIsOver) calls.settledLate(component);
  };

  calls.move(component, hooks.length > 0 ? 'start' : 'succeed');
  for (const hook of hooks) {
    const hasSucceeded = yield* runHook(calls, component, hook, onSettled);
    if (!hasSucceeded) return false;
  }
  return true;
}

/** Runs a provider's `factory` with its retries, and then calls `construct`. It does so even after a timeout, as the product must be stopped. */
export function runFactory(calls: StartCalls, component: Component, construct: () => void): Steps<boolean> {
  return runHook(calls, component, component.factory as Hook, (_, { outcome }) => {
    if (outcome === 'ok') construct();
    if (component.stopTurnIsOver) calls.settledLate(component);
  });
}

function* runHook(calls: StartCalls, component: Component, hook: Hook, onSettled: Call['onSettled']): Steps<boolean> {
  if (!calls.begin(component, hook)) return false;
  const began = performance.now();
  const ending = yield* retry(calls, hook, () => Object.assign(calls.prepare(component, hook), { onSettled }));
  yield calls.end(component, hook, began, ending);
  return ending.outcome === 'ok';
}

/** Calls a start hook until it succeeds, as often as its `retry` allows. No attempt begins once the app is stopping. */
function* retry(calls: StartCalls, hook: Hook, prepare: () => Call): Steps<Ending> {
  const { status, events, retrying } = calls;
  const attempts = attemptsOf(hook.settings);
  const delay = hook.settings.retry?.delay ?? 100;
  for (let attempt = 1; ; attempt++) {
    const call = prepare();
    yield call.run(calls.limit(hook));
    const { ending } = call;
    if (ending.outcome === 'ok' || attempt >= attempts || status.goingDown) return ending;

    const delayMs = backoff(delay, attempt - 1, Math.max(delay, LONGEST_BACKOFF));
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
