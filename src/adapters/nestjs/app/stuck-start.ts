import { noop } from '../../../common/async/promises.js';
import { after } from '../../../common/async/timers.js';
import { TidewellError } from '../../../common/errors.js';
import type { Undo } from '../../../common/patch/patch.js';
import { listOf } from '../../../common/text.js';
import { listenFor } from '../../../extensions/process/signals/other-listeners.js';
import type { Core } from '../../../lifecycle/index.js';

/** Fails the start because the event loop is empty, naming the factories or hooks that are still pending. */
export function failAsStuck({ runner, engine }: Core): void {
  const names = listOf(runner.innermost.map(({ hook }) => hook.name)) || 'a provider';
  const message = `The start is waiting for ${names}, and nothing is left in the event loop that could finish it. Make its promise settle.`;
  engine.fail(new TidewellError('TIDEWELL_TIMEOUT', message), 'The start', 'start failed');
}

/**
 * Fails the start if the event loop runs empty during a hook, and that hook is still running twice `slowHookAfter`
 * later. Plain Nest would exit silently. The delay gives an unref'd timer a chance to finish the hook. Returns a
 * function that stops watching.
 */
export function watchForStuckHooks(core: Core): Undo {
  const { settings, status, runner } = core;
  let cancelTimer: Undo = noop;
  const stopListening = listenFor('beforeExit', () => {
    const suspects = runner.innermost;
    if (suspects.length === 0 || status.goingDown) return;
    cancelTimer = after(2 * settings.slowHookAfter, () => {
      if (!status.goingDown && suspects.every((call) => runner.running.has(call))) failAsStuck(core);
    });
  });
  return () => {
    stopListening();
    cancelTimer();
  };
}
