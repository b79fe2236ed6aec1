import { Inject, type DynamicModule, type FactoryProvider, type ModuleMetadata } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { BUILT_INS, builtInOf } from '../../app/runtime.js';
import { callable, list, readOptions } from '../../common/options/checks.js';
import type { Class } from '../../common/tokens.js';
import type { Driver } from './app/driver.js';
import { DRIVER, driverOf, earlyOptions, importsUs, wrapNest } from './app/wrap-nest.js';
import { WITHOUT_FOR_ROOT } from './graph/look-alikes.js';
import { readNestOptions, warnThroughNest, type LifecycleModuleOptions } from './options.js';

/** The argument of `LifecycleModule.forRootAsync`. Its factory may inject providers, such as a `ConfigService`. */
export interface LifecycleModuleAsyncOptions {
  imports?: ModuleMetadata['imports'] | undefined;
  inject?: FactoryProvider['inject'] | undefined;
  /** Receives the providers listed in `inject`, and returns the options or a promise of them. */
  useFactory: FactoryProvider<LifecycleModuleOptions>['useFactory'];
}

/**
 * Makes Tidewell's decorators work in a NestJS app, mounts the health routes, and drains the app's servers, queues,
 * schedules and transports at shutdown.
 */
export class LifecycleModule {
  /**
   * Warns if no module imports `forRoot()`. A feature module may import the bare class as long as the root module
   * imports `forRoot()`.
   *
   * @internal
   */
  constructor(modules?: ModulesContainer) {
    if (modules && !importsUs(modules)) warnThroughNest(WITHOUT_FOR_ROOT);
  }

  /** @example @Module({ imports: [LifecycleModule.forRoot({ drainDelay: '5s' })] }) class AppModule {} */
  static forRoot(options: LifecycleModuleOptions = {}): DynamicModule {
    const module = LifecycleModule.forRootAsync({ useFactory: () => options });
    const [{ useFactory }] = module.providers as [FactoryProvider];
    earlyOptions.set(useFactory, { terminationLog: options?.terminationLog });
    return module;
  }

  /** Takes the options from a factory, which may inject providers such as a configuration service. */
  static forRootAsync(options: LifecycleModuleAsyncOptions): DynamicModule {
    const given = readOptions(
      options,
      { imports: list, inject: list, useFactory: callable },
      'LifecycleModule.forRootAsync()',
    );
    const factory = callable(given.useFactory, 'Option "useFactory" of LifecycleModule.forRootAsync()');
    const useFactory = async (modules: ModulesContainer, ...injected: unknown[]): Promise<Driver> => {
      const driver = driverOf(modules);
      driver.configure(readNestOptions(await factory(...injected)));
      return driver;
    };
    wrapNest();
    return {
      module: LifecycleModule,
      global: true,
      imports: options.imports ?? [],
      providers: [
        { provide: DRIVER, useFactory, inject: [ModulesContainer, ...(options.inject ?? [])] },
        ...BUILT_INS.map((token) => ({
          provide: token as Class,
          useFactory: ({ runtime }: Driver) => builtInOf(runtime, token),
          inject: [DRIVER],
        })),
      ],
      exports: BUILT_INS as Class[],
    };
  }
}

// The decorator is called as a function, so that the build needs no decorator helpers.
Inject(ModulesContainer)(LifecycleModule, undefined, 0);
