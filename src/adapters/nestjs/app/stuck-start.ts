import { TidewellError } from '../../../common/errors.js';
import type { Undo } from '../../../common/patch/patch.js';
import { listOf } from '../../../common/text.js';
import { listenFor } from '../../../extensions/process/signals/other-listeners.js';
import type { Core } from '../../../lifecycle/index.js';

/**
 * Fails the start if the event loop runs empty while a factory or a hook is running, because nothing could end that call.
 * Plain Nest would exit without a word. Returns a function that ends the watch.
 */
export function failIfStuck({ runner, engine }: Core, isWaiting: () => boolean = () => true): Undo {
  return listenFor('beforeExit', () => {
    if (!isWaiting()) return;
    const names = listOf(runner.innermost.map(({ hook }) => hook.name)) || 'a provider';
    const message = `The start is waiting for ${names}, and nothing is left in the event loop that could end that. Make its promise settle.`;
    engine.fail(new TidewellError('TIDEWELL_TIMEOUT', message), 'The start', 'start failed');
  });
}
