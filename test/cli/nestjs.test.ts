import { expect, it } from 'vitest';
import { program, tidewell } from '../support/processes.js';

function onNestModule(command: string, source: string, ...args: string[]) {
  const file = program(`const { Inject, Module } = require('@nestjs/common');
    const { LifecycleModule } = require('tidewell/nestjs');
    class Db { constructor() { console.error('constructed'); } open() {} }
    tidewell.OnStart(Db.prototype, 'open', Object.getOwnPropertyDescriptor(Db.prototype, 'open'));
    class Repo { onModuleDestroy() {} }
    Inject(Db)(Repo, undefined, 0);
    const define = (providers) => Module({ imports: [LifecycleModule.forRoot()], providers })((exports.AppModule = class AppModule {}));
    ${source}`);
  return tidewell(command, file, ...args);
}

it('checks and draws a Nest module without constructing anything', async () => {
  const [check, graph] = await Promise.all(
    ['check', 'graph'].map((name) => onNestModule(name, 'define([Repo, Db])', '--json')),
  );
  expect([check.code, check.err, graph.err]).toEqual([0, '', '']);
  expect(JSON.parse(check.out)).toMatchObject({
    start: [{ hook: 'Db.open' }],
    stop: [{ hook: 'Repo.onModuleDestroy' }],
  });
  expect(JSON.parse(graph.out).providers.map(({ name, dependencies }) => [name, ...dependencies])).toEqual([
    ['AppModule'],
    ['Repo', 'Db'],
    ['Db'],
  ]);
});

it('names what a Nest module lacks', async () => {
  expect(await onNestModule('check', 'define([Repo])')).toMatchObject({
    code: 1,
    out: expect.stringMatching(/Repo[^]*Db/),
  });
});

it('profiles a Nest module', async () => {
  const { code, out } = await onNestModule('profile', 'define([Repo, Db])');
  expect([code, out]).toEqual([0, expect.stringMatching(/Db\.open[^]*Repo\.onModuleDestroy/)]);
});

it('lists look-alike decorators, and a LifecycleModule without forRoot()', async () => {
  const source = `tidewell.Injectable({ scope: 'request' })(Repo);
    Module({ imports: [LifecycleModule], providers: [Repo, Db] })((exports.AppModule = class AppModule {}))`;
  const { out } = await onNestModule('check', source, '--json');
  expect(JSON.parse(out).warnings).toEqual([
    expect.stringContaining('without forRoot()'),
    expect.stringMatching(/^Repo is marked/),
  ]);
});

it.each([
  [
    `tidewell.Module({ imports: [LifecycleModule.forRoot()] })((exports.AppModule = class AppModule {}))`,
    "AppModule is marked with Tidewell's @Module()",
  ],
  [
    `tidewell.Optional()(Repo, undefined, 0); define([Repo])`,
    "Parameter 1 of Repo is marked with Tidewell's @Optional()",
  ],
])('names the look-alike for which the check fails: %s', async (source, line) => {
  expect(await onNestModule('check', source)).toMatchObject({ code: 1, out: expect.stringContaining(line) });
});
