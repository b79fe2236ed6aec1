// Prepares `npm start` with the few packages that the example needs. It checks no types, which would take all the rest.
import { bundle } from './bundle.mjs';
import { changedAt, installIfMissing, manifest, readJson, say } from './steps.mjs';

const WORKSPACE = 'scripts/first-run';

const needed = Object.keys({ ...manifest.dependencies, ...readJson(`${WORKSPACE}/package.json`).dependencies });
installIfMissing(needed, "the example's packages", [
  '--workspace',
  WORKSPACE,
  '--include-workspace-root',
  '--omit=dev',
]);

say('Building the example');
if (changedAt('dist/index.js') < changedAt('src')) await bundle();
const { build } = await import('rolldown');
await build({
  input: './examples/express/main.ts',
  // The decorators' helpers are rolldown's own, and go into the bundle.
  external: /^(?!@oxc-project)[\w@]/,
  platform: 'node',
  transform: { target: 'es2022' },
  output: { dir: 'build/start', format: 'cjs', sourcemap: true },
});
say(
  'Starting it. The first start makes a database, which takes some seconds. Then open the address that the log gives.',
);
