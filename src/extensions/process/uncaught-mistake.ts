import type { TidewellError } from '../../common/errors.js';
import { intercept } from '../../common/patch/emitters.js';
import { printable } from '../../common/text.js';
import { ownerCount } from './members.js';

/** `uncaughtExceptionMonitor` covers a rejected top-level `await`. */
const UNCAUGHT: readonly unknown[] = ['unhandledRejection', 'uncaughtExceptionMonitor'];

/**
 * If nothing catches `mistake`, prints its message alone and exits. Node would add a stack and a line of source, which in a
 * minified bundle is the whole file. This patches `emit`, as a listener would keep other errors from ending the process.
 */
export function printIfUncaught(mistake: TidewellError): void {
  intercept(process, ([event, error]) => {
    // If an app is running, it treats the error as a crash and shuts down gracefully.
    if (error !== mistake || !UNCAUGHT.includes(event) || ownerCount() > 0) return false;
    process.stderr.write(`${mistake.message.split('\n').map(printable).join('\n')}\n`);
    process.exit(1);
  });
}
