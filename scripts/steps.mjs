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

/** The folders of deps/. A command that needs one of them also needs those before it. */
const GROUPS = ['start', 'unit', 'real', 'checks'];

/** Installs what the build needs, and the folders of deps/ up to `group`, unless all of that is there. */
export function install(group) {
  const folders = GROUPS.slice(0, GROUPS.indexOf(group) + 1).map((name) => `deps/${name}`);
  const lists = folders.map((folder) => readJson(`${folder}/package.json`).dependencies);
  const packages = [manifest.dependencies, manifest.devDependencies, ...lists].flatMap(Object.keys);
  if (packages.every((name) => existsSync(`node_modules/${name}/package.json`))) return;
  say(`Installing the packages of ${['the build', ...folders].join(', ')}. That is needed once.`);
  const workspaces = group ? ['--workspaces', '--include-workspace-root'] : [];
  const chosen = folders.map((folder) => `--workspace=${folder}`);
  const quiet = ['--ignore-scripts', '--no-audit', '--no-fund', '--dry-run=false', '--loglevel=error'];
  run('npm', ['ci', '--include=dev', ...workspaces, ...chosen, ...quiet], { shell: process.platform === 'win32' });
}
