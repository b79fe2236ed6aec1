import { setImmediate } from 'node:timers';
import type { Integration } from '../integration.js';
import { methodName } from './providers.js';

interface Loader {
  readonly eventEmitter: { eventNames(): unknown[]; listenersAny(): unknown[] };
}

/** Waits for the calls of `@OnEvent` listeners. Events come from other work, so there is nothing to close. */
export const eventEmitter: Integration<Loader> = {
  name: '@nestjs/event-emitter',
  versions: '2 to 12',
  detect: (app) => app.find<Loader>('loadEventListeners', 'subscribeToEventIfListener')[0],
  connect(app, loader) {
    const emitter = loader.eventEmitter;
    // Nest logs a listener's error and hides it. So Nest is given a stand-in, whose method shows it to the intake first.
    app.patch(loader, 'wrapFunctionInTryCatchBlocks', (proceed, [instance, key, ...rest]) => {
      const method = Reflect.get(instance as object, key as string) as (...args: unknown[]) => unknown;
      const listener = (...args: unknown[]): unknown =>
        intake.run(() => method.apply(instance, args), { name: methodName(instance, key) });
      const standIn: unknown = Object.create(instance as object, { [key as string]: { value: listener } });
      return proceed([standIn, key, ...rest]);
    });
    // With `async: true`, a listener begins only in the next turn.
    let hasLateListeners = false;
    for (const add of ['on', 'prependListener']) {
      app.patch(emitter, add, (proceed, [, , options]) => {
        hasLateListeners ||= (options as { async?: boolean } | undefined)?.async === true;
        return proceed();
      });
    }
    for (const emit of ['emit', 'emitAsync']) {
      app.patch(emitter, emit, (proceed) => {
        if (!hasLateListeners) return proceed();
        const end = intake.begin('an event');
        setImmediate(() => setImmediate(end));
        return proceed();
      });
    }
    const intake = app.intake({ name: 'events:event-emitter', handover: true });
    app.addEventBus(emitter, () => emitter.eventNames().length + emitter.listenersAny().length > 0);
  },
};
