import { onAbort } from '../../common/async/signals.js';
import type { ProcessApp } from './process-app.js';
import { listenFor, otherListeners } from './signals/other-listeners.js';

/**
 * Without Tidewell, an app that listens for unhandled rejections lives on after one. So it still does, unless it sets
 * `onCrash`. Sentry's listener only reports, and so counts only in an app that `livesOnWithSentry`.
 */
export function stopsOnRejection({ options }: ProcessApp, livesOnWithSentry: boolean): boolean {
  const isOfSentry = (listener: object): boolean => (listener as { name: string }).name === 'sendUnhandledPromise';
  const listeners = otherListeners('unhandledRejection').filter(
    (listener) => livesOnWithSentry || !isOfSentry(listener),
  );
  return options.onCrash === 'shutdown' || listeners.length === 0;
}

/** Warns once if the app would have lived on after an uncaught exception. Many apps add their listener just after the start. */
export function warnOfCrashListener({ options, status, events }: ProcessApp): void {
  if (options.onCrash !== undefined) return;
  let hasWarned = false;
  const look = (): void => {
    if (hasWarned || otherListeners('uncaughtException').every(endsProcess)) return;
    hasWarned = true;
    events.warn(
      'The app listens for uncaughtException, but one will now stop it, in order and with exit code 1. ' +
        "To live on, set the option onCrash: false. To stop, set onCrash: 'shutdown'",
    );
  };
  // The event comes before the listener is added.
  const stopLooking = listenFor('newListener', (event) => event === 'uncaughtException' && queueMicrotask(look));
  onAbort(status.draining, stopLooking);
  look();
}

/**
 * Whether the process would have ended in spite of this listener. Sentry marks its own, and `node:domain` adds one that
 * handles nothing. For the rest this is a guess from their source, and it decides only whether there is a warning.
 */
function endsProcess(listener: object): boolean {
  const { name, _errorHandler } = listener as { name: string; _errorHandler?: boolean };
  if (_errorHandler === true || name === 'domainUncaughtExceptionClear') return true;
  const source = Function.prototype.toString.call(listener);
  return /\bprocess\.(exit|abort)\(/.test(source) && !/\bif\b/.test(source);
}
