import type { Runtime } from '../../../app/runtime.js';
import { onAbort } from '../../../common/async/signals.js';
import { listOf } from '../../../common/text.js';
import { listenFor, otherListeners } from '../../../process/signals/other-listeners.js';
import type { NestCall } from '../graph/nest-calls.js';

type Needs = Pick<Runtime, 'options' | 'status' | 'events' | 'providers'>;

/** Nest keeps its listeners open through `beforeApplicationShutdown`, and many apps wait there for their load balancer. */
export function warnOfOwnDelay({ options, events, providers }: Needs, calls: readonly NestCall[]): void {
  const names = calls.map(({ name }) => name);
  const keepsServing = providers.all.some(({ hooks }) => hooks.some(({ settings }) => settings.keepServing));
  if (names.length === 0 || options.drainDelay !== undefined || keepsServing) return;
  events.warn(
    `${listOf(new Set(names))} will run after the listeners have closed, where NestJS alone keeps them open. ` +
      "If it waits for a load balancer, move that wait to LifecycleModule.forRoot({ drainDelay: '5s' }), or to a method " +
      'marked @OnDrain({ keepServing: true }). If not, set drainDelay: 0',
  );
}

/** Without us, an app that listens for uncaught exceptions lives on. Many add their listener just after `listen()`. */
export function warnOfCrashListener({ options, status, events }: Needs): void {
  if (options.onCrash !== undefined) return;
  const look = (): void => {
    if (otherListeners('uncaughtException').length === 0) return;
    stopLooking();
    events.warn(
      'The app listens for uncaughtException, but one will now stop it, in order and with exit code 1. ' +
        "To live on, write LifecycleModule.forRoot({ onCrash: false }). To stop, set onCrash: 'shutdown'",
    );
  };
  // It is told before the listener is there.
  const stopLooking = listenFor('newListener', (event) => event === 'uncaughtException' && queueMicrotask(look));
  onAbort(status.draining, stopLooking);
  look();
}
