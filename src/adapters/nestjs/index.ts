import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { ModulesContainer, NestApplication, NestApplicationContext } from '@nestjs/core';
import { BOOTSTRAP_OPTIONS, type BootstrapOptions } from '../../app/options.js';
import { BUILT_INS } from '../../app/runtime.js';
import { TidewellError } from '../../common/errors.js';
import { callable, list, readOptions } from '../../common/options.js';
import type { Class } from '../../common/tokens.js';
import { Driver, type NestApp } from './driver.js';

export interface LifecycleModuleAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: FactoryProvider<BootstrapOptions>['useFactory'];
}

const drivers: WeakMap<ModulesContainer, Driver> = new WeakMap();
// eslint-disable-next-line @typescript-eslint/unbound-method -- The driver gives it its application.
const closeNest: (signal?: string) => Promise<void> = NestApplicationContext.prototype.close;
let wrapped: boolean = false;

/**
 * Nest gives a module no way to reach its application, nor to act before other modules' destroy hooks. So the methods
 * that start and close one are wrapped. They behave as before for an application that does not import {@link LifecycleModule}.
 */
function wrapNest(): void {
  if (wrapped) return;
  wrapped = true;
  const targets = [
    [NestApplicationContext, 'init'],
    // A microservice with no HTTP server goes straight to this.
    [NestApplicationContext, 'callInitHook'],
    [NestApplicationContext, 'close'],
    [NestApplication, 'init'],
    [NestApplication, 'listen'],
  ] as const;
  for (const [type, method] of targets) {
    const prototype = type.prototype as unknown as Record<
      typeof method,
      (this: NestApp, ...args: unknown[]) => Promise<unknown>
    >;
    const original = prototype[method];
    prototype[method] = function (...args) {
      const proceed = (): Promise<unknown> => original.apply(this, args);
      const driver = drivers.get(this.container.getModules());
      if (!driver) return proceed();
      return method === 'close'
        ? driver.leave(args[0] as string | undefined, proceed)
        : driver.enter(this, method, proceed);
    };
  }
}

/** Makes Tidewell's decorators work in a NestJS app, mounts the health routes, and takes over the shutdown. */
export class LifecycleModule {
  /** @example @Module({ imports: [LifecycleModule.forRoot({ drainDelay: '5s' })] }) class AppModule {} */
  static forRoot(options: BootstrapOptions = {}): DynamicModule {
    return LifecycleModule.forRootAsync({ useFactory: () => options });
  }

  /** Takes the options from a factory, which may inject providers such as a configuration service. */
  static forRootAsync(options: LifecycleModuleAsyncOptions): DynamicModule {
    const given = readOptions(
      options,
      { imports: list, inject: list, useFactory: callable },
      'LifecycleModule.forRootAsync()',
    );
    const factory = callable(given.useFactory, 'Option "useFactory" of LifecycleModule.forRootAsync()');
    const createDriver = async (modules: ModulesContainer, ...injected: unknown[]): Promise<Driver> => {
      const driver = new Driver(
        readOptions(await factory(...injected), BOOTSTRAP_OPTIONS, 'LifecycleModule'),
        closeNest,
      );
      if (drivers.has(modules))
        throw new TidewellError(
          'TIDEWELL_BAD_MODULE',
          'LifecycleModule is imported twice. Import it once, in the root module.',
        );
      drivers.set(modules, driver);
      return driver;
    };
    wrapNest();
    return {
      module: LifecycleModule,
      global: true,
      imports: options.imports ?? [],
      providers: [
        { provide: Driver, useFactory: createDriver, inject: [ModulesContainer, ...(options.inject ?? [])] },
        ...BUILT_INS.map((token) => ({
          provide: token as Class,
          useFactory: ({ runtime }: Driver) => runtime.builtIn(token),
          inject: [Driver],
        })),
      ],
      exports: BUILT_INS as Class[],
    };
  }
}
