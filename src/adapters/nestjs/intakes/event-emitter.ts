import { nextTurn } from '../../../common/async/waits.js';
import { expectMethods, patch } from '../../../common/patch/patch.js';
import { instancesIn } from '../internals.js';
import type { Link } from './link.js';

/** Tracks the calls of `@OnEvent` listeners. Events come from other work, so there is nothing to close. */
export function connect({ runtime, modules, eventBuses }: Link): void {
  const { work } = runtime;
  const [loader] = instancesIn<{ eventEmitter: object }>(modules, 'EventSubscribersLoader');
  expectMethods(loader, 'wrapFunctionInTryCatchBlocks');
  const { eventEmitter } = loader;
  expectMethods(eventEmitter, 'on', 'prependListener', 'emit', 'emitAsync');

  // With `async: true`, a listener begins only in the next turn.
  let hasLateListeners = false;
  for (const add of ['on', 'prependListener']) {
    patch(eventEmitter, add, (proceed, [, , options]) => {
      hasLateListeners ||= (options as { async?: boolean } | undefined)?.async === true;
      return proceed();
    });
  }
  for (const emit of ['emit', 'emitAsync']) {
    patch(eventEmitter, emit, (proceed) => {
      const result = proceed();
      if (hasLateListeners) void work.track('an event', nextTurn().then(nextTurn));
      return result;
    });
  }
  patch(loader, 'wrapFunctionInTryCatchBlocks', async (proceed, [instance, key]) =>
    work.track(`${(instance as object).constructor.name}.${String(key)}`, () => proceed()),
  );
  // So what emits in a shutdown hook stops before what the listeners use.
  const bus = eventEmitter as { eventNames(): unknown[]; listenersAny(): unknown[] };
  eventBuses.set(bus, () => bus.eventNames().length + bus.listenersAny().length > 0);
}
