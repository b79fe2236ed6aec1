import { NestApplication, NestApplicationContext, type ModulesContainer } from '@nestjs/core';
import { TidewellError } from '../../../common/errors.js';
import { patch, type Proceed } from '../../../common/patch/patch.js';
import { lookAlikesIn } from '../graph/look-alikes.js';
import {
  aroundCreation,
  checkClasses,
  isContext,
  modulesOf,
  onApplication,
  transportOf,
  type NestApp,
} from '../internals.js';
import { warnThroughNest, type EarlyOptions } from '../options.js';
import { Driver } from './driver.js';

/**
 * The token of the module's options factory, as logs show it. `register.ts` looks for this exact string in any release,
 * so it must never change.
 */
export const DRIVER: string = 'the options of LifecycleModule';

type Route = (driver: Driver, app: NestApp, proceed: Proceed, args: unknown[]) => unknown;

const drivers: WeakMap<ModulesContainer, Driver> = new WeakMap();
/** Keyed by the module's options factory. Only `forRoot` adds entries, as `forRootAsync` must wait for its factory. */
export const earlyOptions: WeakMap<object, EarlyOptions> = new WeakMap();
let isWrapped: boolean = false;

export function driverOf(modules: ModulesContainer): Driver {
  const driver = drivers.get(modules);
  if (driver) return driver;
  const message =
    'LifecycleModule was loaded lazily, or by another copy of @nestjs/core. Import it in the root module, and install one copy.';
  throw new TidewellError('TIDEWELL_BAD_MODULE', message);
}

/**
 * Wraps the Nest methods that create, start and close an app, because a module has no other way to reach its
 * application or to act before other modules' destroy hooks. Apps that do not import LifecycleModule are unaffected.
 */
export function wrapNest(): void {
  if (isWrapped) return;
  checkClasses();
  isWrapped = true;
  aroundCreation(needsDriver, (creation, proceed) => {
    const driver = new Driver(creation, earlyOptionsOf(creation.modules));
    drivers.set(creation.modules, driver);
    return driver.create(proceed);
  });
  onApplication((app) => {
    const driver = drivers.get(modulesOf(app));
    driver?.apps.add(app);
    if (driver && transportOf(app)) wrapMicroservice(app);
  });
  const context = NestApplicationContext.prototype;
  // A microservice's `init` and `close` are wrapped separately and call these two, so they must not be handled twice.
  route(context, 'init', (driver, app, proceed) => (isContext(app) ? init(driver, app, proceed) : proceed()));
  route(context, 'close', (driver, app, proceed, args) =>
    transportOf(app) ? proceed() : close(driver, app, proceed, args),
  );
  route(context, 'enableShutdownHooks', (driver, app, proceed, [signals]) =>
    driver.addSignals(signals) ? app : proceed(),
  );
  route(NestApplication.prototype, 'init', init);
  route(NestApplication.prototype, 'listen', listen);
}

/**
 * Whether the app imports LifecycleModule. If not, warns about Tidewell decorators used in place of Nest's, because
 * Tidewell's `@Module()` may be what hides the import from Nest.
 */
function needsDriver(modules: ModulesContainer): boolean {
  if (importsUs(modules)) return true;
  for (const warning of lookAlikesIn(modules)) warnThroughNest(warning);
  return false;
}

export function importsUs(modules: ModulesContainer): boolean {
  const ours = [...modules.values()].filter(({ providers }) => providers.has(DRIVER));
  if (ours.length < 2) return ours.length === 1;
  throw new TidewellError(
    'TIDEWELL_BAD_MODULE',
    'LifecycleModule is imported twice. Import it once, in the root module.',
  );
}

function earlyOptionsOf(modules: ModulesContainer): EarlyOptions {
  const [factory] = [...modules.values()].flatMap(({ providers }) => providers.get(DRIVER)?.metatype ?? []);
  return (factory && earlyOptions.get(factory)) ?? {};
}

function wrapMicroservice(microservice: NestApp): void {
  route(microservice, 'init', init);
  route(microservice, 'listen', listen);
  route(microservice, 'close', close);
}

function route(target: object, key: string, toDriver: Route): void {
  patch<NestApp>(target, key, (proceed, args, app) => {
    const driver = drivers.get(modulesOf(app));
    return driver ? toDriver(driver, app, proceed, args) : proceed();
  });
}

function init(driver: Driver, app: NestApp, proceed: Proceed): Promise<unknown> {
  return driver.init(app, proceed);
}

function listen(driver: Driver, app: NestApp, proceed: Proceed): Promise<unknown> {
  return driver.listen(app, proceed);
}

function close(driver: Driver, app: NestApp, proceed: Proceed, [signal]: unknown[]): unknown {
  return driver.close(app, signal as string | undefined, proceed);
}
