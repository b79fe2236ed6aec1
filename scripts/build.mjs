// Installs and builds whatever is missing or stale. With --package, it builds dist/ alone.
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { bundle } from './bundle.mjs';
import { changedAt, installIfMissing, manifest, run, say } from './steps.mjs';

async function compile(project, output, inputs, then) {
  const stamp = `${output}/.tsbuildinfo`;
  if (changedAt(stamp) > Math.max(...inputs.map(changedAt))) return;
  say(`Building ${output}/`);
  rmSync(output, { recursive: true, force: true });
  run(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '-p', ...project]);
  await then?.();
  writeFileSync(stamp, '');
}

const packageOnly = process.argv.includes('--package');
const all = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
installIfMissing(packageOnly ? ['typescript', 'rolldown'] : all, 'the packages of the build and the tests', [
  '--include=dev',
]);
const inputs = ['src', 'scripts/bundle.mjs', 'tsconfig.json', 'package.json'];
await compile(['tsconfig.json', '--emitDeclarationOnly'], 'dist', inputs, bundle);
if (!packageOnly) await compile(['examples'], 'build/examples', ['examples', 'dist']);
