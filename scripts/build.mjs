// Builds whatever is missing or stale. With --package, it builds dist/ alone.
// It checks no types, which would take the packages of every integration. `npm run types` does that.
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { bundle } from './bundle.mjs';
import { removeUnreachableTypes, shrinkSourceMaps } from './shrink.mjs';
import { changedAt, install, run, say } from './steps.mjs';

async function compile(project, output, inputs, then) {
  const stamp = `${output}/.tsbuildinfo`;
  if (changedAt(stamp) > Math.max(...inputs.map(changedAt))) return;
  say(`Building ${output}/`);
  rmSync(output, { recursive: true, force: true });
  run(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '--noCheck', '-p', ...project]);
  await then?.();
  writeFileSync(stamp, '');
}

async function finishPackage() {
  await bundle();
  removeUnreachableTypes();
  await shrinkSourceMaps();
}

install();
const inputs = ['src', 'scripts/bundle.mjs', 'scripts/shrink.mjs', 'tsconfig.json', 'package.json'];
await compile(['tsconfig.json', '--emitDeclarationOnly'], 'dist', inputs, finishPackage);
if (!process.argv.includes('--package')) await compile(['examples'], 'build/examples', ['examples', 'dist']);
