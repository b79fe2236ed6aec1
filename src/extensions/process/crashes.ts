import { onAbort } from '../../common/async/signals.js';
import type { ProcessApp } from './process-app.js';
import { listenFor, otherListeners } from './signals/other-listeners.js';

/**
 * Whether an unhandled rejection stops the app. An app with its own `unhandledRejection` listener keeps running, as it
 * would without Tidewell, unless it sets `onCrash: 'shutdown'`. Sentry's listener only reports, so it counts only if
 * `livesOnWithSentry` is true.
 */
export function stopsOnRejection({ options }: ProcessApp, livesOnWithSentry: boolean): boolean {
  const isOfSentry = (listener: object): boolean => (listener as { name: string }).name === 'sendUnhandledPromise';
  const listeners = otherListeners('unhandledRejection').filter(
    (listener) => livesOnWithSentry || !isOfSentry(listener),
  );
  return options.onCrash === 'shutdown' || listeners.length === 0;
}

/**
 * Warns once if the app has an `uncaughtException` listener that would have kept it running, since Tidewell stops it
 * anyway. Listeners that are added after the start are checked too.
 */
export function warnOfCrashListener({ options, status, events }: ProcessApp): void {
  if (options.onCrash !== undefined) return;
  let hasWarned = false;
  const look = (): void => {
    if (hasWarned || otherListeners('uncaughtException').every(endsProcess)) return;
    hasWarned = true;
    events.warn(
      'The app listens for uncaughtException, but an uncaught exception will now shut the app down gracefully, with exit code 1. ' +
        "To keep running, set the option onCrash: false. To shut down without this warning, set onCrash: 'shutdown'",
    );
  };
  // Node emits `newListener` before it adds the listener, so check in a microtask.
  const stopLooking = listenFor('newListener', (event) => event === 'uncaughtException' && queueMicrotask(look));
  onAbort(status.draining, stopLooking);
  look();
}

/**
 * Whether the process would have ended in spite of this listener. Sentry marks its listener, and `node:domain` adds one that
 * handles nothing. For other listeners this guesses from the source code. The result only decides whether to warn.
 */
function endsProcess(listener: object): boolean {
  const { name, _errorHandler } = listener as { name: string; _errorHandler?: boolean };
  if (_errorHandler === true || name === 'domainUncaughtExceptionClear') return true;
  const source = Function.prototype.toString.call(listener);
  return /\bprocess\.(exit|abort)\(/.test(source) && !/\bif\b/.test(source);
}
