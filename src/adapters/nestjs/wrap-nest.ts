import { NestApplication, NestApplicationContext, type ModulesContainer } from '@nestjs/core';
import { TidewellError } from '../../common/errors.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import { Applications, type CloseNest } from './applications.js';
import { Driver } from './driver.js';
import type { NestApp } from './nest-app.js';
import type { NestOptions } from './options.js';

type Route = (driver: Driver, app: NestApp, proceed: Proceed, args: unknown[]) => unknown;

const drivers: WeakMap<ModulesContainer, Driver> = new WeakMap();
// eslint-disable-next-line @typescript-eslint/unbound-method -- It is given its application at the call.
const closeNest: CloseNest = NestApplicationContext.prototype.close;
let wrapped: boolean = false;

export function createDriver(modules: ModulesContainer, options: NestOptions): Driver {
  if (drivers.has(modules)) {
    const message = 'LifecycleModule is imported twice. Import it once, in the root module.';
    throw new TidewellError('TIDEWELL_BAD_MODULE', message);
  }
  const driver = new Driver(modules, options, new Applications(closeNest));
  drivers.set(modules, driver);
  return driver;
}

/**
 * Nest gives a module no way to reach its application, nor to act before other modules' destroy hooks. So the methods
 * that start and close one are wrapped. They behave as before for an application that does not import the module.
 */
export function wrapNest(): void {
  if (wrapped) return;
  wrapped = true;
  const context = NestApplicationContext.prototype;
  route(context, 'init', init);
  route(context, 'close', close);
  route(context, 'enableShutdownHooks', (driver, app, proceed, [signals]) => driver.addSignals(app, signals, proceed));
  route(NestApplication.prototype, 'init', init);
  route(NestApplication.prototype, 'listen', listen);
  // Every constructor of an application or a microservice calls this. So a microservice is reached without its package.
  route(context, 'selectContextModule', (driver, app, proceed) => {
    driver.apps.add(app);
    if (app.serverInstance) wrapMicroservice(app);
    return proceed();
  });
}

function wrapMicroservice(microservice: NestApp): void {
  route(microservice, 'init', init);
  route(microservice, 'listen', listen);
  route(microservice, 'close', close);
}

function route(target: object, key: string, toDriver: Route): void {
  patch<NestApp>(target, key, (proceed, args, app) => {
    const driver = drivers.get(app.container.getModules());
    return driver ? toDriver(driver, app, proceed, args) : proceed();
  });
}

function init(driver: Driver, app: NestApp, proceed: Proceed): Promise<unknown> {
  return driver.init(app, proceed);
}

function listen(driver: Driver, app: NestApp, proceed: Proceed): Promise<unknown> {
  return driver.listen(app, proceed);
}

function close(driver: Driver, app: NestApp, proceed: Proceed, [signal]: unknown[]): Promise<unknown> {
  return driver.close(app, signal as string | undefined, proceed);
}
