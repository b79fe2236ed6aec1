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

/** The token of the module's factory, by which a log names it. `register.ts` knows it too, so it must never change. */
export const DRIVER: string = 'the options of LifecycleModule';

type Route = (driver: Driver, app: NestApp, proceed: Proceed, args: unknown[]) => unknown;

const drivers: WeakMap<ModulesContainer, Driver> = new WeakMap();
/** By the factory of the module's options. Only `forRoot` knows any, as `forRootAsync` has to wait for its factory. */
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
 * Nest gives a module no way to reach its application, nor to act before other modules' destroy hooks. So the methods
 * that make, start and close one are wrapped. They behave as before for an application that does not import the module.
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
  // A microservice's own methods go on to these two.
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

/** An app that lacks the module is still told of look-alikes, as one of them may be what hides the module from Nest. */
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
