import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { node, temporary } from '../support/processes.js';
import { useSharedProject } from './project.js';

const MAIN = `
  import { createServer } from 'node:http';
  import { bootstrap, Cron, Health, Module, mountHealth, Servers } from 'tidewell';
  import { ControlModule } from 'tidewell/control';
  import { createTerminus, HealthCheckError } from 'tidewell/terminus';
  import { container } from 'tsyringe';
  import required from './required.cjs';

  class AppModule { nightly() {} }
  Cron('0 3 * * *')(AppModule.prototype, 'nightly', Object.getOwnPropertyDescriptor(AppModule.prototype, 'nightly'));
  const readiness = () => { throw new HealthCheckError('down', { lag: 5 }); };
  Module({
    imports: [ControlModule.forRoot({ routes: {} })],
    providers: [{ provide: 'db', inject: ['url', required.Servers], useFactory: (url) => ({ url }), readiness, onShutdown: () => console.log('closed') }],
  })(AppModule);
  void bootstrap(AppModule, { container: container.register('url', { useFactory: () => 'local' }) }).then(async (app) => {
    const server = mountHealth(createTerminus(createServer(() => {}), { signal: 'none' }), app.get(Health));
    const { port } = await app.servers.listen(server, { port: 0, host: '127.0.0.1' });
    const { error } = await (await fetch('http://127.0.0.1:' + port + '/readyz')).json();
    console.log(required.Servers === Servers, app.get('db').url, error['db.readiness'].lag, 'require' in globalThis);
    process.kill(process.pid);
  });`;

const BUNDLE = `
  const [tool, format, minified, entry, file] = process.argv.slice(2);
  const minify = minified === 'true';
  if (tool === 'esbuild') {
    await (await import('esbuild')).build({ entryPoints: [entry], bundle: true, platform: 'node', format, minify, outfile: file });
  } else if (tool === 'rollup') {
    const [resolve, commonjs, terser] = await Promise.all(['node-resolve', 'commonjs', 'terser'].map(async (name) => (await import('@rollup/plugin-' + name)).default));
    const bundle = await (await import('rollup')).rollup({ input: entry, plugins: [resolve({ exportConditions: ['node'] }), commonjs(), minify && terser()], onwarn() {} });
    await bundle.write({ file, format, inlineDynamicImports: true });
  } else {
    const module = format === 'esm';
    const output = { path: process.cwd(), filename: file, module, chunkFormat: module ? 'module' : 'commonjs' };
    const config = { mode: 'production', target: 'node20', entry, output, optimization: { minimize: minify }, experiments: { outputModule: module } };
    (await import('webpack')).default(config, (error, stats) => { if (error || stats.hasErrors()) throw error ?? new Error(stats.toString()); });
  }`;

const project = useSharedProject(
  [
    'esbuild',
    'rollup@4',
    '@rollup/plugin-node-resolve',
    '@rollup/plugin-commonjs',
    '@rollup/plugin-terser',
    'webpack@5',
  ],
  {
    'main.mjs': MAIN,
    'required.cjs': `module.exports = { Servers: require('tidewell').Servers };`,
    'miswired.mjs': `import { bootstrap } from 'tidewell'; void bootstrap({ module: class {}, providers: [{ provide: 'a', useExisting: 'b' }] });`,
    'bundle.mjs': BUNDLE,
  },
);

/** It runs where no node_modules can help it. */
function bundleAndRun(tool: string, format: string, minify: boolean, entry: string) {
  const file = format === 'esm' ? 'out.mjs' : 'out.cjs';
  const cwd = temporary();
  project.run('node', 'bundle.mjs', tool, format, String(minify), entry, file);
  copyFileSync(join(project.cwd, file), join(cwd, file));
  return node([file], { cwd });
}

const WAYS = ['esbuild', 'rollup', 'webpack'].flatMap((tool) =>
  ['cjs', 'esm'].flatMap((format) => [false, true].map((minify) => [tool, format, minify] as const)),
);

it.each(WAYS)(
  'runs when bundled by %s as %s, minified: %s, with one copy of each class',
  async (tool, format, minify) => {
    const run = bundleAndRun(tool, format, minify, './main.mjs');
    expect([await run.exit, run.lines()], run.stderr).toEqual([0, ['true local 5 false', 'closed']]);
  },
);

it('prints a wiring mistake alone from a minified bundle', async () => {
  const run = bundleAndRun('esbuild', 'cjs', true, './miswired.mjs');
  expect([await run.exit, run.stderr]).toEqual([1, expect.stringMatching(/^TIDEWELL_MISSING_PROVIDER: .*\n.*\n$/)]);
});

it('ships source maps that lead to the TypeScript', () => {
  const { stderr } = project.attempt('node', '--enable-source-maps', '-e', `require('tidewell').token('')`);
  expect(stderr).toMatch(/src\/common\/tokens\.ts:\d+/);
  const map = readFileSync(join(project.cwd, 'node_modules/tidewell/dist/bundlers/adapters/express.mjs.map'), 'utf8');
  expect(JSON.parse(map).sourcesContent.join()).toContain('export function healthRoutes');
});
