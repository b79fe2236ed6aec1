import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { expect, it } from 'vitest';
import { CLI, example, launch, program, temporary, tidewell } from '../support/processes.js';

const NEST = `require('reflect-metadata');
  const { Inject, Module } = require('@nestjs/common');
  const { NestFactory, HttpAdapterHost } = require('@nestjs/core');
  const { LifecycleModule } = require('tidewell/nestjs');
  const moduleOf = (name, metadata) => { const type = { [name]: class {} }[name]; Module(metadata)(type); return type; };`;

it("checks the example: Nest's hooks, what is drained and what is probed", async () => {
  const env = { DATABASE_URL: 'postgres://127.0.0.1:1/none', REDIS_URL: 'redis://127.0.0.1:1' };
  const run = launch(process.execPath, [CLI, 'check', example('nestjs/app.module.js')], { env });
  expect(await run.exit, run.stderr).toBe(0);
  for (const line of [
    'SchedulerOrchestrator.onApplicationBootstrap',
    '@nestjs/bullmq: queue:receipts',
    '@nestjs/schedule: schedule:Stocktaking.count',
    'the transports that',
    'Probes: Database.ping',
    'sees only consumers that are declared with decorators',
  ])
    expect(run.stdout).toContain(line);
});

it('checks an app that does not import the module, and says what would differ', async () => {
  const file = program(`${NEST}
    class Db { onModuleInit() {} onApplicationShutdown() {} }
    class Goodbye { beforeApplicationShutdown() {} onModuleDestroy() {} }
    exports.AppModule = moduleOf('AppModule', { providers: [Db, Goodbye] });`);
  const { nest } = JSON.parse((await tidewell('check', '--json', file)).out);
  expect(nest).toMatchObject({
    start: ['Db.onModuleInit'],
    stop: ['Goodbye.onModuleDestroy', 'Goodbye.beforeApplicationShutdown', 'Db.onApplicationShutdown'],
    differences: [
      expect.stringContaining('not imported'),
      expect.any(String),
      expect.stringMatching(/^Goodbye.beforeApplicationShutdown runs after the listeners/),
    ],
  });
});

it('draws modules where providers are too many, and one part with --focus', async () => {
  const file = () =>
    program(`${NEST}
    const modules = [];
    for (let m = 0; m < 40; m++) {
      const providers = [0, 1, 2, 3, 4, 5, 6, 7].map((p) => ({ provide: 'p' + m + '_' + p, useFactory() {}, inject: [1, 2].flatMap((back) => (m >= back ? 'p' + (m - back) + '_' + p : [])) }));
      modules.push(moduleOf('M' + m, { imports: modules.slice(-2), providers, exports: providers }));
    }
    exports.AppModule = moduleOf('AppModule', { imports: modules });`);
  const [whole, focused, unknown] = await Promise.all(
    [[], ['--focus', 'p2_0'], ['--focus', 'nothing']].map((flags) => tidewell('graph', file(), ...flags)),
  );
  expect([whole.out.match(/-->/g)!.length, whole.err]).toEqual([39, expect.stringContaining('this shows modules')]);
  expect(focused.out.match(/p\d#95;\d/g)!.sort()).toEqual([0, 1, 2, 3, 4].map((m) => `p${m}#95;0`));
  expect(unknown).toMatchObject({ code: 1, err: expect.stringContaining('nothing') });
});

it('profiles a module that reaches for the HTTP server', async () => {
  const file = program(`${NEST}
    const sockets = { provide: 'sockets', inject: [HttpAdapterHost], useFactory: (host) => ({ onModuleInit: () => host.httpAdapter.getHttpServer() }) };
    exports.AppModule = moduleOf('AppModule', { imports: [LifecycleModule.forRoot()], providers: [sockets] });`);
  expect(await tidewell('profile', file)).toMatchObject({
    code: 0,
    out: expect.stringContaining('sockets.onModuleInit'),
  });
});

it("profiles an app's own entry point, from its imports to its stop, and says what would save most", async () => {
  const page = join(temporary(), 'start.html');
  const main = program(`${NEST}
    require('typeorm');
    class Cache { onModuleInit() { return sleep(600); } onModuleDestroy() { return sleep(50); } }
    class Search { onModuleInit() { return sleep(500); } }
    const imports = [LifecycleModule.forRoot({ drainDelay: '1m' }), moduleOf('SearchModule', { providers: [Search] })];
    const providers = [Cache, { provide: 'WAREHOUSE', useFactory: () => sleep(900) }];
    NestFactory.create(moduleOf('AppModule', { imports, providers })).then((app) => app.listen(0, '127.0.0.1'));`);
  const { code, out } = await tidewell('profile', '--json', '--html', page, '--', process.execPath, main);
  const {
    timeline: [start, stop],
    savings,
  } = JSON.parse(out);
  const path = start.rows.filter(({ critical }) => critical);
  expect([code, stop.rows.map(({ name }) => name)]).toEqual([0, expect.arrayContaining(['Cache.onModuleDestroy'])]);
  expect(path.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['typeorm', '@nestjs/common', 'WAREHOUSE', 'Search.onModuleInit', 'Cache.onModuleInit']),
  );
  expect(path.reduce((sum, { durationMs }) => sum + durationMs, 0) / start.durationMs).toBeGreaterThan(0.9);
  expect(savings.map(({ change }) => change)).toContainEqual(expect.stringContaining('the factory of WAREHOUSE'));
  expect(readFileSync(page, 'utf8')).toMatch(/<li>Up to .*WAREHOUSE/);
});

it.each([
  [
    'fails',
    `bootstrap(root(part('db', [], { onStart() { throw new Error('boom'); } })))`,
    { out: expect.stringMatching(/db.onStart \(failed\)[^]*Error: boom/) },
  ],
  [
    'hangs',
    `bootstrap(root(part('db', [], { onStart: ({}, { signal }) => (stay(), require('events').once(signal, 'abort')) })))`,
    { out: expect.stringMatching(/db.onStart[^]*not ready within 2 s/) },
  ],
  ['exits', `process.exit(3)`, { err: expect.stringMatching(/ended with 3 before any app was ready/) }],
  ['starts no app', `console.log('hello')`, { err: expect.stringMatching(/started no app.*hello/) }],
])('exits 1 for an entry point that %s, and says why', async (_, source, result) => {
  expect(await tidewell('profile', '--timeout', '2s', '--', process.execPath, program(source))).toMatchObject({
    code: 1,
    ...result,
  });
});

const SETTINGS_APP = `moduleOf('SettingsModule', { imports: [LifecycleModule.forRoot()], providers: [class Settings { onModuleInit() { return sleep(30); } }] })`;

it.each([
  ['closes at once', `await (await NestFactory.createApplicationContext(${SETTINGS_APP})).close()`],
  ['never starts', `await (await NestFactory.create(${SETTINGS_APP})).close()`],
  ['leaves open', `await NestFactory.createApplicationContext(${SETTINGS_APP})`],
  [
    'uses for a while',
    `const first = await NestFactory.createApplicationContext(${SETTINGS_APP}); await sleep(500); await first.close()`,
  ],
])('profiles the app that listens, and not a first app that the entry point %s', async (_, first) => {
  const main = program(`${NEST}
    class Cache { onModuleInit() { return sleep(300); } }
    (async () => {
      ${first};
      const app = await NestFactory.create(moduleOf('AppModule', { imports: [LifecycleModule.forRoot()], providers: [Cache] }));
      await app.listen(0, '127.0.0.1');
    })();`);
  const { code, out } = await tidewell('profile', '--json', '--', process.execPath, main);
  const names = JSON.parse(out).timeline[0].rows.map(({ name }) => name);
  expect([code, names]).toEqual([
    0,
    expect.arrayContaining(['an earlier app of the entry point', 'Cache.onModuleInit']),
  ]);
  expect(names).not.toContain('Settings.onModuleInit');
});

it.each([
  ['stops by itself', `.then((app) => app.stop())`],
  ['goes on without a server', `; stay()`],
])('profiles an only app that %s', async (_, then) => {
  const main = program(`bootstrap(root(part('db', [], { onStart: () => sleep(100) })))${then}`);
  const result = await tidewell('profile', '--', process.execPath, main);
  expect(result).toMatchObject({ code: 0, out: expect.stringContaining('db.onStart') });
});

it('advises bundling only to an app that is not bundled', async () => {
  const main = program(`
    for (const until = Date.now() + 500; Date.now() < until; );
    bootstrap(root()).then((app) => app.servers.listen(require('node:http').createServer(), { port: 0, host: '127.0.0.1' }));`);
  const bundled = join(temporary(), 'bundle.cjs');
  await build({ input: main, platform: 'node', output: { file: bundled, format: 'cjs' } });
  const advisesBundling = async (file: string) =>
    (await tidewell('profile', '--', process.execPath, file)).out.includes('Bundle the app');
  expect([await advisesBundling(main), await advisesBundling(bundled)]).toEqual([true, false]);
});
