import { setImmediate } from 'node:timers';
import type { Intake } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { methodName } from './providers.js';

interface Loader {
  readonly eventEmitter: { eventNames(): unknown[]; listenersAny(): unknown[] };
}

type Listeners = Record<string, (...args: unknown[]) => unknown>;

/** Waits for the calls of `@OnEvent` listeners. Events come from other work, so there is nothing to close. */
export const eventEmitter: Integration<Loader> = {
  name: '@nestjs/event-emitter',
  versions: '2 to 12',
  detect: (app) => app.find<Loader>('loadEventListeners', 'subscribeToEventIfListener')[0],
  connect(app, loader) {
    const emitter = loader.eventEmitter;
    // Nest logs and swallows a listener's error. So Nest gets a stand-in object, whose method runs the listener in the
    // intake, where the error is seen first.
    const standIns = new WeakMap<Listeners, Listeners>();
    const standInFor = (instance: Listeners, key: string): Listeners => {
      const known = standIns.get(instance);
      if (known && Object.hasOwn(known, key)) return known;
      const name = methodName(instance, key);
      const listener = (...args: unknown[]): unknown => run(name, () => instance[key]?.(...args));
      const standIn = known ?? (Object.create(instance) as Listeners);
      standIns.set(instance, standIn);
      return Object.defineProperty(standIn, key, { value: listener });
    };
    app.patch(loader, 'wrapFunctionInTryCatchBlocks', (proceed, args) =>
      proceed(args.with(0, standInFor(args[0] as Listeners, args[1] as string))),
    );
    onFirstAsyncListener(app, emitter, () => waitForNextTurnOfEvents(app, emitter, intake));
    const intake = app.intake({ name: 'events:event-emitter', handover: true });
    const run = app.runnerOf(intake);
    app.addEventBus(emitter, () => emitter.eventNames().length + emitter.listenersAny().length > 0);
  },
};

function onFirstAsyncListener(app: IntegrationApp, emitter: object, act: () => void): void {
  let hasAsyncListener = false;
  for (const add of ['on', 'prependListener']) {
    app.patch(emitter, add, (proceed, [, , options]) => {
      const isAsync = (options as { async?: boolean } | undefined)?.async === true;
      if (isAsync && !hasAsyncListener) act();
      hasAsyncListener ||= isAsync;
      return proceed();
    });
  }
}

/** A listener with `async: true` begins only in the next turn, so the event itself counts as work until then. */
function waitForNextTurnOfEvents(app: IntegrationApp, emitter: object, intake: Intake): void {
  for (const emit of ['emit', 'emitAsync']) {
    app.patch(emitter, emit, (proceed) => {
      const end = intake.begin('an event');
      setImmediate(() => setImmediate(end));
      return proceed();
    });
  }
}
