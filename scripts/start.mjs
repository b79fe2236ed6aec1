// Prepares `npm start` with the few packages that the example needs.
import { bundle } from './bundle.mjs';
import { changedAt, install, say } from './steps.mjs';

install('start');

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
