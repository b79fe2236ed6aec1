import { App } from '../app/app.js';
import { assemble } from '../app/assemble.js';
import { APP_OPTIONS, type AppOptions } from '../app/options/options.js';
import { TidewellError } from '../common/errors.js';
import { callable } from '../common/options/checks.js';
import { isToken, nameOf, type Class, type Token } from '../common/tokens.js';
import type { Dependency } from '../decorators/injection.js';
import { Module, type DynamicModule, type Factory, type ModuleMetadata } from '../decorators/module.js';

export { memoryLeases } from './memory-leases.js';

/** A fake needs only the members that the test uses, but those must have the right types. */
type Fake<T> = T extends (...args: never[]) => unknown ? T : T extends object ? Partial<T> : T;

/** Chooses the replacement for a provider in a test. */
export interface ProviderOverride<T> {
  /** Injects this value as it is. */
  useValue(value: Fake<T>): TestAppBuilder;
  /** Constructs this class, with its own dependencies and hooks. */
  useClass(type: Class<Fake<T>>): TestAppBuilder;
  /** Uses a factory's result. Pass the factory and its `inject` list, or NestJS's `{ factory, inject }`. */
  useFactory(
    factory: Factory<Fake<T>> | { factory: Factory<Fake<T>>; inject?: readonly Dependency[] },
    inject?: readonly Dependency[],
  ): TestAppBuilder;
}

/** Collects overrides. Each `compile()` or `start()` makes a new app that shares nothing with another. */
export interface TestAppBuilder {
  /**
   * Replaces a provider in every module, or supplies an injected token that has no provider. The original is never
   * constructed, and its hooks never run.
   */
  overrideProvider<T>(token: Token<T>): ProviderOverride<T>;
  /** Replaces a module wherever it is imported. */
  overrideModule(module: Class | DynamicModule): {
    /** Imports this module in its place. */
    useModule(replacement: Class | DynamicModule): TestAppBuilder;
  };
  /**
   * Calls `mocker` to create a fake for each injected token that has no provider. If it returns `undefined`, the token
   * stays missing.
   */
  useMocker(mocker: (token: Token) => unknown): TestAppBuilder;
  /** Builds only these providers and what they depend on. That includes `LEASES`, if one of them has a lease. */
  only(...tokens: Token[]): TestAppBuilder;
  /** Resolves to an app that is constructed and not started. */
  compile(): Promise<App>;
  /** Resolves to a running app. */
  start(): Promise<App>;
}

/**
 * Builds an app for a test: with no log, no drain delay and no signals.
 *
 * @example await using app = await createTestApp(AppModule).overrideProvider(Mailer).useValue(fake).start();
 */
export function createTestApp(root: Class | DynamicModule | ModuleMetadata, options?: AppOptions): TestAppBuilder {
  const providers = new Map<Token, object>();
  const modules = new Map<unknown, unknown>();
  let only: Token[] | undefined;
  let mocker: ((token: Token) => unknown) | undefined;
  const create = (): App => {
    const overrides = { providers, modules, only, mocker };
    const given = { ...options, logger: options?.logger ?? false, drainDelay: options?.drainDelay ?? 0 };
    return new App(
      assemble(asModule(root), { options: given, schema: APP_OPTIONS, place: 'createTestApp()', overrides }),
    );
  };

  const builder: TestAppBuilder = {
    overrideProvider(token) {
      if (!isToken(token)) {
        throw new TidewellError(
          'TIDEWELL_BAD_OVERRIDE',
          `overrideProvider() was given ${nameOf(token)}. Give it a class or a token.`,
        );
      }
      const use = (recipe: object): TestAppBuilder => {
        providers.set(token, recipe);
        return builder;
      };
      return {
        useValue: (useValue) => use({ useValue }),
        useClass: (useClass) => use({ useClass }),
        useFactory: (given, inject) =>
          use(
            typeof given === 'function'
              ? { useFactory: given, inject }
              : { useFactory: given.factory, inject: given.inject },
          ),
      };
    },
    overrideModule: (module) => ({
      useModule(replacement) {
        modules.set(module, replacement);
        return builder;
      },
    }),
    useMocker(given) {
      mocker = callable(given, 'The argument of useMocker()');
      return builder;
    },
    only(...tokens) {
      only = [...(only ?? []), ...tokens];
      return builder;
    },
    async compile() {
      const app = create();
      await app.init();
      return app;
    },
    async start() {
      const app = create();
      await app.start();
      return app;
    },
  };
  return builder;
}

function asModule(root: unknown): unknown {
  if (typeof root !== 'object' || root === null || 'module' in root) return root;
  @Module(root)
  class TestModule {}
  return TestModule;
}
