import { setImmediate } from 'node:timers';
import type { Integration, IntegrationApp } from '../integration.js';
import { markedProviders, methodName } from './providers.js';

interface EventBus {
  readonly commandBus: object;
  readonly moduleRef: object;
  readonly subscriptions: readonly unknown[];
}

type Runner = ReturnType<IntegrationApp['runnerOf']>;

const HANDLER: string = '__eventsHandler__';

/** Makes the drain wait for event handlers, and for commands, because nothing awaits a command that a saga sends. */
export const cqrs: Integration<EventBus> = {
  name: '@nestjs/cqrs',
  versions: '10 to 12',
  detect: (app) => app.find<EventBus>('registerSagas', 'publishAll')[0],
  connect(app, eventBus) {
    const follow = (handler: object): void => {
      const name = methodName(handler, 'handle');
      app.patch(handler, 'handle', (proceed) => runOrThrow(name, proceed));
    };
    for (const { instance } of markedProviders(app, HANDLER)) follow(instance);
    app.patch(eventBus.commandBus, 'execute', (proceed, args) =>
      runOrThrow(`the command ${(args[0] as object | undefined)?.constructor.name}`, proceed),
    );

    // A request-scoped handler is made for each event.
    const wrapped = new WeakSet<object>();
    app.patch(eventBus.moduleRef, 'resolve', (proceed, [type]) => {
      if (typeof type !== 'function' || !Reflect.hasMetadata(HANDLER, type)) return proceed();
      const end = intake.begin(`the making of ${type.name}`);
      const made = (proceed() as Promise<object>).then((handler) => {
        if (!wrapped.has(handler)) follow(handler);
        wrapped.add(handler);
        return handler;
      });
      return made.finally(() => setImmediate(end));
    });
    const intake = app.intake({ name: 'events:cqrs', handover: true });
    const runOrThrow = throwingAtOnce(app.runnerOf(intake));
    app.addEventBus(eventBus, () => eventBus.subscriptions.length > 0);
  },
};

/**
 * Wraps `run` so that a synchronous throw stays synchronous. The caller may not await the result, and an unhandled
 * rejection would then crash the app.
 */
function throwingAtOnce(run: Runner): Runner {
  return (name, call) => {
    let thrown: { error: unknown } | undefined;
    const result = run(name, () => {
      try {
        return call();
      } catch (error) {
        thrown = { error };
        throw error;
      }
    });
    if (!thrown) return result;
    result.catch(() => undefined);
    throw thrown.error;
  };
}
