import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { freePort, node, ROOT } from '../support/processes.js';
import { LEGACY, tsconfig, usePackedPackage } from './project.js';

const project = usePackedPackage();
const TYPES = '@types/node@20';

const app = (options = '') => `
  import { Injectable, Module, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
  import { createTestApp } from 'tidewell/testing';
  const log: string[] = [];
  class Base { @OnStart open() { log.push('open'); } }
  @Injectable() class Db extends Base { @ReadinessProbe() ping() {} @OnShutdown(10, '1s') close() { log.push('close'); } }
  @Injectable(${options}) class Api { constructor(readonly db: Db) {} @OnStart({ timeout: '1s' }) listen() { log.push('listen ' + (this.db instanceof Db)); } @OnShutdown stop() { log.push('stop'); } }
  @Module({ providers: [Api, Db] }) class AppModule {}
  export async function story(): Promise<string> {
    const app = await createTestApp(AppModule).start();
    log.push(...Object.keys((await app.health.readiness()).info));
    await app.stop();
    return log.join();
  }`;
const STORY = 'open,listen true,Db.ping,stop,close';
const main = (options?: string) => `${app(options)}\nvoid story().then(console.log);`;
const LISTED = '{ inject: [Db] }';

it.each(['5.9', '6', '7'])('works with TypeScript %s, with legacy and with standard decorators', (version) => {
  const everything = ['control', 'inspect', 'express', 'systemd']
    .map((path) => `export * as ${path} from 'tidewell/${path}';`)
    .join('\n');
  const secret = `import { createApp, OnStart } from 'tidewell';
    class Private { @OnStart #open() { console.log('private'); } }
    class Static { @OnStart static open() {} }
    void createApp({ module: class {}, providers: [Private] }, { logger: false }).start();
    try { createApp({ module: class {}, providers: [Static] }); } catch (error) { console.log(String(error)); }`;
  const { run, attempt } = project([`typescript@${version}`, TYPES], {
    'tsconfig.json': tsconfig(),
    'standard.json': { ...tsconfig({ rootDir: 'standard' }), include: ['standard'] },
    'src/main.cts': main(),
    'src/main.mts': `${main()}\n${everything}`,
    'standard/listed.ts': main(LISTED),
    'standard/unlisted.ts': main(),
    'standard/private.ts': secret,
  });
  run('npx', 'tsc');
  run('npx', 'tsc', '-p', 'standard.json');
  for (const file of ['main.cjs', 'main.mjs', 'listed.js']) expect(run('node', `out/${file}`)).toBe(`${STORY}\n`);
  expect(attempt('node', 'out/unlisted.js').stderr).toMatch(
    /TIDEWELL_NO_METADATA: Api[^]*standard decorators[^]*inject: \[/,
  );
  expect(run('node', 'out/private.js')).toMatch(/Static.open marks a static member.*\nprivate\n/);
});

it('works with swc', () => {
  const jsc = {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  };
  const { run } = project(['@swc/core'], { '.swcrc': { jsc, module: { type: 'commonjs' } }, 'main.ts': main() });
  run('node', '-e', `fs.writeFileSync('main.js', require('@swc/core').transformFileSync('main.ts').code)`);
  expect(run('node', 'main.js')).toBe(`${STORY}\n`);
});

it.each([LEGACY, {}])('works with tsx and inject lists, and explains their absence, with %j', (options) => {
  const { run, attempt } = project(['tsx'], {
    'tsconfig.json': tsconfig(options),
    'src/listed.ts': main(LISTED),
    'src/unlisted.ts': main(),
  });
  expect(run('npx', 'tsx', 'src/listed.ts')).toBe(`${STORY}\n`);
  expect(attempt('npx', 'tsx', 'src/unlisted.ts').stderr).toMatch(/TIDEWELL_NO_METADATA: Api[^]*tsx/);
});

it('has the command read TypeScript through tsx, as CommonJS and as ESM, and say how where there is none', () => {
  const source = `import { Injectable, Module, OnStart } from 'tidewell';
    @Injectable() class Db { @OnStart open(): void {} }
    @Module({ providers: [Db] }) export class AppModule {}`;
  const { run, attempt } = project([], { 'tsconfig.json': tsconfig(), 'src/app.ts': source, 'src/app.mts': source });
  expect(attempt('npx', 'tidewell', 'check', 'src/app.ts').stderr).toContain('Run: npm install --save-dev tsx');
  run('npm', 'install', '--no-audit', '--no-fund', 'tsx');
  for (const [command, file] of [
    ['check', 'src/app.ts'],
    ['graph', 'src/app.mts'],
    ['profile', 'src/app.ts'],
  ])
    expect(run('npx', 'tidewell', command, file)).toContain('Db');
});

const spec = `${app()}\nit('runs', async () => expect(await story()).toBe('${STORY}'));`;

it('works with vitest', () => {
  const config = `export default { oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } }, test: { globals: true } };`;
  expect(
    project(['vitest@4.1'], { 'vitest.config.mjs': config, 'app.test.ts': spec }).run('npx', 'vitest', 'run'),
  ).toContain('1 passed');
});

it.each([false, true])('works with jest, with resetModules: %s', (resetModules) => {
  const files = {
    'jest.config.json': { preset: 'ts-jest', resetModules },
    'tsconfig.json': tsconfig({ ...LEGACY, isolatedModules: true }),
    'src/app.test.ts': spec,
  };
  const report = project(['jest', 'ts-jest', 'typescript@5.9'], files).run('npx', 'jest', '--json');
  expect(JSON.parse(report)).toMatchObject({ numPassedTests: 1 });
});

it('explains a circular import and a type-only import in compiled output, and runs the fix', () => {
  const variants = ['c', 'm'].flatMap((kind) => {
    const pair = (name, parameter, load = 'import') => [
      [
        `src/${name}-a.${kind}ts`,
        `import { forwardRef, Inject, Injectable } from 'tidewell'; ${load} { B } from './${name}-b.${kind}js'; type Ref<T> = T;
        @Injectable() export class A { constructor(${parameter}) {} }`,
      ],
      [
        `src/${name}-b.${kind}ts`,
        `import { Injectable } from 'tidewell'; import { A } from './${name}-a.${kind}js'; @Injectable() export class B { constructor(a: A) {} }`,
      ],
      [
        `src/${name}.${kind}ts`,
        `import { createApp } from 'tidewell'; import { B } from './${name}-b.${kind}js'; import { A } from './${name}-a.${kind}js';
        void createApp({ module: class {}, providers: [A, B] }).start().then(() => console.log('started'));`,
      ],
    ];
    return [
      ...pair('circular', 'b: B'),
      ...pair('erased', 'b: B', 'import type'),
      ...pair('fixed', '@Inject(forwardRef(() => B)) b: Ref<B>'),
    ];
  });
  const { run, attempt } = project(['typescript@6', TYPES], {
    'tsconfig.json': tsconfig(),
    ...Object.fromEntries(variants),
  });
  run('npx', 'tsc');
  expect(attempt('node', 'out/circular.cjs').stderr).toMatch(/Parameter 1 of A has the type undefined[^]*forwardRef/);
  for (const kind of 'cm') {
    expect(attempt('node', `out/erased.${kind}js`).stderr).toMatch(
      /Parameter 1 of A has the type Function[^]*import type/,
    );
    expect(run('node', `out/fixed.${kind}js`)).toBe('started\n');
  }
});

it.each([
  ['npm pack', undefined],
  ['a git URL', `git+${pathToFileURL(ROOT).href}`],
])("runs the README's service from ESM and CommonJS, installed from %s", async (_, source) => {
  const port = await freePort();
  const service = /```ts\n([^]*?)```/
    .exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))![1]
    .replace('port: 3000', `port: ${port}, host: '127.0.0.1'`);
  const { cwd, run } = project(
    ['typescript@6', TYPES, 'express', '@types/express'],
    { 'tsconfig.json': tsconfig(), 'src/main.cts': service, 'src/main.mts': service },
    source,
  );
  run('npx', 'tsc');
  expect(run('npx', 'tidewell', '--help')).toContain('drill');
  for (const file of ['out/main.cjs', 'out/main.mjs']) {
    const server = node([file], { cwd });
    await server.said('Ready in');
    expect(await (await fetch(`http://127.0.0.1:${port}/readyz`)).json()).toMatchObject({
      status: 'ok',
      info: { 'Database.ping': { status: 'up' } },
    });
    server.child.kill();
    expect(await server.exit).toBe(0);
  }
});

it('ships all that the README and the manual link to', () => {
  const installed = join(project([], {}).cwd, 'node_modules/tidewell');
  const pages = readdirSync(installed, { recursive: true, encoding: 'utf8' })
    // That one is for those who have the source.
    .filter((page) => page.endsWith('.md') && page !== 'docs/architecture.md');
  const links = pages.flatMap((page) =>
    [...readFileSync(join(installed, page), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, to]) =>
      join(dirname(page), to),
    ),
  );
  expect(links).toContain('docs/tutorial-nestjs.md');
  expect(links.filter((link) => !existsSync(join(installed, link)))).toEqual([]);
});
