import type { Pending, Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Component } from '../graph/component.js';
import type { Providers } from '../graph/providers.js';
import type { Call, Ending } from '../hooks/call.js';
import { retry, type RetryNeeds } from './retry.js';

export interface ProviderStartNeeds extends RetryNeeds {
  readonly providers: Pick<Providers, 'move'>;
  readonly runner: {
    /** Gives whether the hook is to be called. */
    begin(component: Component, hook: Hook): boolean;
    limit(hook: Hook): number;
    /** Gives the call of one attempt. */
    prepare(component: Component, hook: Hook): Call;
    end(component: Component, hook: Hook, began: number, ending: Ending): Pending;
  };
  /** A hook has settled after the provider's turn to stop. */
  readonly settledLate: (component: Component) => void;
}

/** One provider's start, in the app or in a scope: its start hooks in turn, with their retries. Gives whether all succeeded. */
export function* startProvider(needs: ProviderStartNeeds, component: Component): Steps<boolean> {
  const { providers, runner, settledLate } = needs;
  const hooks = component.hooksOf('start');
  /** Success counts whenever it comes, even after a timeout: what started must be stopped. */
  const attemptSettled = ({ hook }: Call, { outcome }: Ending): void => {
    if (outcome === 'ok' && hook === hooks.at(-1)) {
      component.needsStop = true;
      providers.move(component, 'succeed');
    }
    if (component.stopTurnIsOver) settledLate(component);
  };

  providers.move(component, hooks.length > 0 ? 'start' : 'succeed');
  for (const hook of hooks) {
    if (!runner.begin(component, hook)) return false;
    const began = performance.now();
    const prepare = (): Call => Object.assign(runner.prepare(component, hook), { onSettled: attemptSettled });
    const ending = yield* retry(needs, hook, runner.limit(hook), prepare);
    yield runner.end(component, hook, began, ending);
    if (ending.outcome !== 'ok') return false;
  }
  return true;
}
