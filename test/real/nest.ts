import { script } from '../support/processes.js';

/** Runs `main` with a root module, `app(options, imports)`, whose database prints when it closes. */
export const nest = (main: string, env = {}) =>
  script(
    `require('reflect-metadata');
    const { Module, Logger } = require('@nestjs/common');
    const { NestFactory } = require('@nestjs/core');
    const { LifecycleModule } = require('tidewell/nestjs');
    const app = (options, imports = [], closing = 0) => {
      class Db { async close() { await sleep(closing); say('closed'); } }
      tidewell.OnShutdown(Db.prototype, 'close', Object.getOwnPropertyDescriptor(Db.prototype, 'close'));
      class AppModule {}
      Module({ imports: [LifecycleModule.forRoot(options), ...imports], providers: [Db] })(AppModule);
      return AppModule;
    };
    const providing = (...providers) => ({ module: class PartsModule {}, global: true, providers, exports: providers.map((each) => each.provide ?? each) });
    const factory = (provide, useFactory, inject = []) => ({ provide, useFactory, inject });
    /** Prints warnings and errors. */
    const logger = { info() {}, warn: (_, text) => say(text), error: (_, text) => say(text) };
    const create = (...args) => NestFactory.create(app(...args), { logger: false });
    const serve = async (made) => (await (await made).listen(0, '127.0.0.1'), made);
    const delays = (made) => made.get(Lifecycle).on((event) => event.type === 'drain:delay' && say('delay ' + event.delayMs));
    (async () => { ${main} })();`,
    { env },
  );
export const outcome = async (run) => [await run.exit, ...run.lines()];
