// Installs and builds whatever is missing or stale. With --package, it builds dist/ alone.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const require = createRequire(import.meta.url);
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function changedAt(path) {
  if (!existsSync(path)) return 0;
  const info = statSync(path);
  const inner = info.isDirectory() ? readdirSync(path).map((name) => changedAt(join(path, name))) : [];
  return Math.max(info.mtimeMs, ...inner);
}

async function compile(project, output, inputs, then) {
  const stamp = `${output}/.tsbuildinfo`;
  if (changedAt(stamp) > Math.max(...inputs.map(changedAt))) return;
  rmSync(output, { recursive: true, force: true });
  run(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', ...project]);
  await then?.();
  writeFileSync(stamp, '');
}

/** Node pays for every file that it loads, so each entry point is one file, beside a few that they share. */
async function bundle() {
  const { build } = await import('rolldown');
  const targets = Object.values(manifest.exports).flatMap((entry) => entry.default ?? []);
  const names = [...targets, manifest.bin.tidewell].map((target) => /dist\/(.*)\.js$/.exec(target)[1]);
  const packages = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });
  await build({
    // The benchmarks drive their servers with the drill's rounds.
    input: Object.fromEntries([...names, 'cli/drill-round'].map((name) => [name, `src/${name}.ts`])),
    external: (id) => id.startsWith('node:') || packages.some((name) => id === name || id.startsWith(`${name}/`)),
    platform: 'node',
    transform: { target: 'es2022' },
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      esModule: true,
      exports: 'named',
      chunkFileNames: 'shared/[name].js',
      comments: false,
    },
  });
  wrapForEsm();
}

/** One CommonJS copy serves both module systems, so that no class is ever loaded twice. */
function wrapForEsm() {
  for (const { import: wrapper, default: target } of Object.values(manifest.exports)) {
    if (!wrapper) continue;
    // What an entry passes on from another package is defined as a getter.
    const exported = /(?<=\bexports\.)\w+(?= =)|(?<=defineProperty\(exports, ")(?!__)\w+/g;
    const names = new Set(readFileSync(target, 'utf8').match(exported));
    const from = `'./${basename(target)}'`;
    const hasDefault = names.delete('default');
    const code = `import all from ${from};\nexport const { ${[...names].join(', ')} } = all;\n`;
    const types = `export * from ${from};\n`;
    writeFileSync(wrapper, hasDefault ? `${code}export default all;\n` : code);
    writeFileSync(wrapper.replace(/mjs$/, 'd.mts'), hasDefault ? `${types}export { default } from ${from};\n` : types);
  }
  chmodSync(manifest.bin.tidewell, 0o755);
}

const wanted = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
const packageOnly = process.argv.includes('--package');
if (
  !(packageOnly ? ['typescript', 'rolldown'] : wanted).every((name) => existsSync(`node_modules/${name}/package.json`))
) {
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--dry-run=false'];
  run('npm', ['ci', ...flags], { shell: process.platform === 'win32' });
}
await compile(['tsconfig.json', '--emitDeclarationOnly'], 'dist', ['src', 'tsconfig.json', 'package.json'], bundle);
if (!packageOnly) await compile(['examples'], 'build/examples', ['examples', 'dist']);
