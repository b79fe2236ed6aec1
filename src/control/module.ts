import { deferred, onAbort } from '../common/async.js';
import { isAbort } from '../common/errors.js';
import type { HandlerOptions } from '../common/hooks.js';
import { anything, arrayOf, callable, check, readOptions } from '../common/options.js';
import { UniqueNames } from '../common/text.js';
import type { Class } from '../common/tokens.js';
import { OnStart } from '../decorators/hooks.js';
import type { Factory } from '../decorators/module.js';
import { Health } from '../health/health.js';
import { Servers } from '../http/servers.js';
import { Lifecycle } from '../lifecycle/lifecycle.js';
import type { WorkerContext } from '../workers/context.js';
import { Supervisor } from '../workers/supervisor.js';
import type { Action, Handler, Middleware } from './event.js';
import { checkTarget, Router } from './router.js';
import type { Source } from './source.js';

export interface ControlOptions {
  sources?: readonly Source[];
  /** For each glob, an action or a handler, bare or with options. */
  routes?: Readonly<Record<string, Action | Handler | (HandlerOptions & { run: Action | Handler })>>;
  middleware?: readonly Middleware[];
  /** Is given the events that no handler takes. */
  fallback?: Handler;
}

const OPTIONS = {
  sources: arrayOf(
    check<Source>(
      'a source, such as signals(…) or files(…)',
      (value) => typeof (value as Source | undefined)?.open === 'function',
    ),
  ),
  routes: check<object>('an object of patterns and handlers', (value) => typeof value === 'object' && value !== null),
  middleware: arrayOf(callable),
  fallback: anything,
};

/** Connects the `@OnEvent` methods, and hands the sources to the supervisor. */
class Control {
  readonly #start: () => void;

  constructor(start: () => void) {
    this.#start = start;
  }

  @OnStart
  connect(): void {
    this.#start();
  }
}

/** Import `ControlModule.forRoot({ sources, routes })` once. It makes `Router` injectable everywhere. */
export class ControlModule {
  /** The result is a dynamic module for Tidewell's container and for NestJS's. */
  static forRoot(options: ControlOptions = {}): {
    module: Class;
    global: true;
    providers: { provide: Class; useFactory: Factory<unknown>; inject: Class[] }[];
    exports: Class[];
  } {
    const { sources = [] } = readOptions(options, OPTIONS, 'ControlModule.forRoot()');
    const routes = Object.entries(options.routes ?? {}).map(([pattern, route]) => {
      const { run, ...settings } = typeof route === 'object' ? route : { run: route };
      return { pattern, target: checkTarget(run, `The route ${pattern}`), settings };
    });

    const createRouter = (lifecycle: Lifecycle): Router => {
      const router = new Router(lifecycle);
      for (const { pattern, target, settings } of routes) router.on(pattern, target, settings);
      for (const middleware of options.middleware ?? []) router.use(middleware);
      if (options.fallback) router.fallback(options.fallback);
      return router;
    };
    const createControl = (
      router: Router,
      lifecycle: Lifecycle,
      health: Health,
      servers: Servers,
      supervisor: Supervisor,
    ): Control =>
      new Control(() => {
        lifecycle.engine.routed = true;
        for (const component of lifecycle.engine.runner.components) {
          for (const hook of component.hooksOf('event')) router.add(hook, component);
        }
        const names = new UniqueNames();
        for (const source of sources) {
          const name = names.take(`source ${source.name}`);
          const run = (context: WorkerContext): Promise<void> =>
            pump(source, context, router, { lifecycle, health, servers });
          supervisor.add({
            name,
            run,
            critical: false,
            stopOn: 'drain',
            readyTimeout: lifecycle.engine.runner.settings.startTimeout,
          });
        }
      });

    return {
      module: ControlModule,
      global: true,
      providers: [
        { provide: Router, useFactory: createRouter, inject: [Lifecycle] },
        { provide: Control, useFactory: createControl, inject: [Router, Lifecycle, Health, Servers, Supervisor] },
      ],
      exports: [Router],
    };
  }
}

async function pump(
  source: Source,
  { signal, ready }: WorkerContext,
  router: Router,
  app: { lifecycle: Lifecycle; health: Health; servers: Servers },
): Promise<void> {
  const { engine } = app.lifecycle;
  const done = deferred();
  // The drain waits for the events that the source already has.
  const unlisten = onAbort(
    engine.status.draining,
    () => void engine.work.track(`source ${source.name}`, () => done.promise),
  );
  try {
    const events = await source.open({ ...app, signal, overflowed: () => router.overflowed(source.name) });
    ready();
    for await (const event of events) if (!(await router.dispatch(event))) break;
  } catch (error) {
    if (engine.status.wasReady || isAbort(error, signal)) throw error;
    engine.fail(error, `The source ${source.name}`, 'start failed');
  } finally {
    unlisten();
    done.resolve();
  }
}
