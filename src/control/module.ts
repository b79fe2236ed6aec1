import type { HandlerOptions } from '../common/hooks.js';
import { anything, arrayOf, callable, check, readOptions } from '../common/options/checks.js';
import type { Class } from '../common/tokens.js';
import { OnStart } from '../decorators/hooks.js';
import type { Factory } from '../decorators/module.js';
import { Servers } from '../extensions/servers/servers.js';
import { Health } from '../health/health.js';
import { Lifecycle } from '../host/lifecycle.js';
import { Dispatcher } from './dispatcher.js';
import type { Action, Handler, Middleware } from './event.js';
import { superviseSources } from './read-source.js';
import { checkTarget, Router } from './router.js';
import type { Source } from './source.js';

/** The options of `ControlModule.forRoot`. */
export interface ControlOptions {
  sources?: readonly Source[] | undefined;
  /** Maps each topic glob to an action or a handler. To set options, use `{ run, ...options }`. */
  routes?: Readonly<Record<string, Action | Handler | (HandlerOptions & { run: Action | Handler })>> | undefined;
  middleware?: readonly Middleware[] | undefined;
  /** Receives the events that match no route, or that every handler declines. */
  fallback?: Handler | undefined;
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

/**
 * Each router's dispatcher. Dispatchers are not providers, so that they stay out of the user's graphs and snapshots.
 */
const dispatchers: WeakMap<Router, Dispatcher> = new WeakMap();

/** Import `ControlModule.forRoot({ sources, routes })` once. It makes `Router` injectable everywhere. */
export class ControlModule {
  /** Returns a dynamic module that works in both Tidewell's container and NestJS. */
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
      const dispatcher = new Dispatcher(lifecycle.host);
      const router = new Router(lifecycle, dispatcher);
      dispatchers.set(router, dispatcher);
      for (const { pattern, target, settings } of routes) router.on(pattern, target, settings);
      for (const middleware of options.middleware ?? []) router.use(middleware);
      if (options.fallback) router.fallback(options.fallback);
      return router;
    };
    const createControl = (router: Router, lifecycle: Lifecycle, health: Health, servers: Servers): Control =>
      new Control(() => {
        const { providers, claimEventHooks } = lifecycle.host;
        // A test may have replaced the router.
        const dispatcher = dispatchers.get(router) ?? new Dispatcher(lifecycle.host);
        claimEventHooks();
        for (const component of providers.all) {
          for (const hook of component.hooksOf('event')) dispatcher.add(hook, component);
        }
        superviseSources({ lifecycle, health, servers }, dispatcher, sources);
      });

    return {
      module: ControlModule,
      global: true,
      providers: [
        { provide: Router, useFactory: createRouter, inject: [Lifecycle] },
        { provide: Control, useFactory: createControl, inject: [Router, Lifecycle, Health, Servers] },
      ],
      exports: [Router],
    };
  }
}
