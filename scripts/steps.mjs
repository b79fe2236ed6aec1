// What the build scripts share.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

export const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
export const manifest = readJson('package.json');

/** Standard output is left to whatever the script is run for, such as `npm pack --json`. */
export const say = (text) => console.error(text);

export function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: ['inherit', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

export function changedAt(path) {
  if (!existsSync(path)) return 0;
  const info = statSync(path);
  const inner = info.isDirectory() ? readdirSync(path).map((name) => changedAt(join(path, name))) : [];
  return Math.max(info.mtimeMs, ...inner);
}

/** Runs `npm ci` with `flags`, unless all of `packages` are there. */
export function installIfMissing(packages, what, flags) {
  if (packages.every((name) => existsSync(`node_modules/${name}/package.json`))) return;
  say(`Installing ${what}. That is needed once.`);
  const quiet = ['--ignore-scripts', '--no-audit', '--no-fund', '--dry-run=false', '--loglevel=error'];
  run('npm', ['ci', ...flags, ...quiet], { shell: process.platform === 'win32' });
}
