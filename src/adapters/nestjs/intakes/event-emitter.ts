import { nextTurn } from '../../../common/async.js';
import { instancesIn } from '../nest-app.js';
import { expectMethods, wrapMethod } from '../seams.js';
import type { Link } from './link.js';

/** Tracks the calls of `@OnEvent` listeners. Events come from other work, so there is nothing to close. */
export function connect({ runtime, modules, hubs }: Link): void {
  const { work, status } = runtime.host;
  const [loader] = instancesIn<{ eventEmitter: object }>(modules, 'EventSubscribersLoader');
  expectMethods(loader, 'wrapFunctionInTryCatchBlocks');
  wrapMethod(loader.eventEmitter, 'emit', (proceed) => {
    // With `async: true`, a listener begins only in a later turn.
    if (status.goingDown) void work.track('an event', nextTurn().then(nextTurn));
    return proceed();
  });
  wrapMethod(loader, 'wrapFunctionInTryCatchBlocks', async (proceed, [instance, key]) =>
    work.track(`${(instance as object).constructor.name}.${String(key)}`, proceed() as Promise<unknown>),
  );
  // So what emits in a shutdown hook stops before what the listeners use.
  hubs.add(loader.eventEmitter);
}
