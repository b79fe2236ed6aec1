import { writeFileSync } from 'node:fs';
import { node, program } from '../support/processes.js';
import { QUEUES } from './queues.js';

/** Makes Tidewell's clock, and no other, run SPEED times as fast, so that its default limits come within a test's time. */
const FAST_CLOCK = `
  const SPEED = Number(process.env.SPEED ?? 1);
  globalThis.fast = { setTimeout: (fire, ms) => setTimeout(fire, ms / SPEED), performance: { now: () => performance.now() * SPEED } };
  const { prototype } = require('module');
  const compile = prototype._compile;
  prototype._compile = function (source, file, ...rest) {
    const isTidewell = file.startsWith(process.cwd() + '/dist/');
    return compile.call(this, isTidewell ? "'use strict'; const { setTimeout, performance } = fast;" + source : source, file, ...rest);
  };`;

/**
 * Starts a Nest app for the test to send signals to. `parts` is the source of an object with any of `imports`, `providers`,
 * `route`, `nestOptions`, `prepare` and `then`. With no `options`, the app does not import the module.
 */
export async function signalledNest(parts: string, options: object | undefined, env = {}) {
  const main = program(`require('reflect-metadata');
    const { Controller, Get, Module, Query } = require('@nestjs/common');
    const { NestFactory } = require('@nestjs/core');
    ${QUEUES}
    const named = (provide, useValue) => ({ provide, useValue });
    const options = ${JSON.stringify(options)};
    const logger = { info: (_, text) => say(text), warn: (_, text) => say(text), error: (_, text) => say(text) };
    let app;
    const { imports = [], providers = [], route, nestOptions, prepare = () => app.enableShutdownHooks(), then } = ${parts};
    class Routes { get(query) { return route(query); } }
    Query()(Routes.prototype, 'get', 0);
    decorate(Get(), Routes, 'get');
    Controller()(Routes);
    const ours = options ? [require('tidewell/nestjs').LifecycleModule.forRoot({ logger, ...options })] : [];
    const database = named('Database', { onApplicationShutdown: () => say('database closed') });
    class AppModule {}
    Module({ imports: [...ours, ...imports], providers: [...providers, database], controllers: [Routes] })(AppModule);
    (async () => {
      app = await NestFactory.create(AppModule, { logger: false, ...nestOptions });
      prepare();
      await app.listen(0, '127.0.0.1');
      say('up at ' + await app.getUrl());
      then?.();
    })();`);
  const clock = main.replace('main.cjs', 'clock.cjs');
  writeFileSync(clock, FAST_CLOCK);
  const run = node(['--require', clock, main], { env });
  const [, url] = await run.said(/up at (\S+)/);
  const get = (query = '') =>
    fetch(`${url}/?${query}`, { headers: { connection: 'close' } }).then(
      (reply) => reply.text(),
      () => 'cut',
    );
  const stop = () => (run.child.kill(), run.exit);
  return Object.assign(run, { get, stop });
}
