// Joins src/ into the JavaScript of dist/.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, relative, resolve } from 'node:path';
import { manifest } from './steps.mjs';

const entries = Object.values(manifest.exports).filter((entry) => entry.default);
const packages = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });
const nameOf = (target) => /dist\/(.*)\.js$/.exec(target)[1];
const inputOf = (names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));

const shared = {
  external: (id) => id.startsWith('node:') || packages.some((name) => id === name || id.startsWith(`${name}/`)),
  platform: 'node',
  transform: { target: 'es2022' },
};

export async function bundle() {
  const { build } = await import('rolldown');
  const names = entries.map((entry) => nameOf(entry.default));
  await Promise.all([
    build(forNode(names)),
    build(forBundlers(entries.filter((entry) => entry.module).map((entry) => nameOf(entry.default)))),
  ]);
  for (const entry of entries) wrapForEsm(entry);
  writeFileSync('dist/bundlers/lend-require.mjs', LEND_REQUIRE);
  chmodSync(manifest.bin.tidewell, 0o755);
}

/**
 * The parts that many apps never use, by their files in src/. Each part is a file of its own, which is loaded when the code
 * first reads one of its exports. So nothing may be listed here that a stop is the first to need: by then, a deploy may have
 * replaced the files.
 */
const ON_DEMAND = {
  container: [
    /^container.(container|instances|resolve|read.modules|read.overrides|tsyringe.(?!internals))/,
    /^extensions.scopes.(open-scope|scope-)/,
  ],
  workers: [/^workers.(copies|runs.run\.ts|runs.attempt|tree.worker)/],
  servers: [/^extensions.servers.(http|websockets|grpc)/, /^health.stores/],
  process: [
    /^extensions.process.(process\.ts|exit.(?!handles)|signals.(signals|wrapper)|watchdog.thread)/,
    /^extensions.calls.(watcher|connection|requests|protocols|on-read)/,
  ],
};

/** Node's own modules that take longer to load than the whole core, and that many apps never use. */
const SLOW_BUILT_INS = [
  'http',
  'net',
  'stream',
  'child_process',
  'console',
  'os',
  'diagnostics_channel',
  'inspector',
  'worker_threads',
];

/** Node pays for every file that it loads, so each entry point is one file, beside a few that they share. */
function forNode(names) {
  const onDemand = Object.entries(ON_DEMAND).map(([name, patterns]) => ({
    name,
    test: (id) => patterns.some((pattern) => pattern.test(relative('src', id))),
    includeDependenciesRecursively: false,
    priority: 1,
  }));
  const core = { name: 'core', test: /src[\\/]app[\\/](app|bootstrap)\.ts$|src[\\/](decorators|health)[\\/]/ };
  const speedUp = (code) => escapeNonAscii(assignExports(loadOnDemand(code)));
  return {
    ...shared,
    // The benchmarks drive their servers with the drill's rounds.
    input: inputOf([...names, nameOf(manifest.bin.tidewell), 'cli/drill-round', 'cli/profile/preload']),
    // No line of the source moves, so the source map holds.
    plugins: [{ name: 'load-faster', renderChunk: (code) => ({ code: speedUp(code), map: null }) }],
    preserveEntrySignatures: 'allow-extension',
    output: {
      codeSplitting: { groups: [...onDemand, core] },
      dir: 'dist',
      format: 'cjs',
      strict: true,
      esModule: true,
      exports: 'named',
      chunkFileNames: 'shared/[name].js',
      comments: false,
      sourcemap: true,
    },
  };
}

/** Makes each variable for a slow built-in or an on-demand part load its module when it is first read. */
function loadOnDemand(code) {
  const isPart = (id) => Object.keys(ON_DEMAND).some((name) => id.startsWith('.') && id.endsWith(`/${name}.js`));
  const parts = [];
  const deferred = code.replace(/^(?:let|const) (\w+) = (require\("(.*)"\));$/gm, (line, variable, load, id) => {
    if (isPart(id)) parts.push(`${variable} = ${load};`);
    else if (!SLOW_BUILT_INS.includes(id.replace('node:', ''))) return line;
    return `let ${variable} = new Proxy({}, { get: (_, key) => (${variable} = ${load})[key] });`;
  });
  // After jest.resetModules(), a part would load a second copy of the core, which knows none of the app's decorators.
  return parts.length > 0 ? `${deferred}\nif (process.env.JEST_WORKER_ID) { ${parts.join(' ')} }\n` : deferred;
}

/** With one character beyond Latin-1, V8 would keep the whole file in two bytes for each character. */
function escapeNonAscii(code) {
  return code.replace(/[\u0080-\uffff]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A shared file ends with a getter for each export. None of them ever changes, and assigning is quicker. */
function assignExports(code) {
  return code.replace(
    /^Object\.defineProperty\(exports, ["']([\w$]+)["'], \{\s+enumerable: true,\s+get: function ?\(\) \{\s+return ([\w$]+);\s+\}\s+\}\);$/gm,
    'exports.$1 = $2;',
  );
}

/** terminus requires modules of Node's own. In esbuild's ESM output that works only while there is a global `require`. */
const LEND_REQUIRE = `import { createRequire } from 'node:module';
const isLent = !('require' in globalThis);
if (isLent) globalThis.require = createRequire(process.execPath);
export const takeBack = () => isLent && delete globalThis.require;
`;

/** Only bundlers read the `module` condition, and they do for require() too, so a bundle has one copy of each class. */
function forBundlers(names) {
  const forTerminus = (text) => (chunk) => (chunk.name === 'adapters/terminus' ? text : '');
  const staticPackages = (id) => (id.endsWith('/packages.js') ? resolve('src/common/packages.static.ts') : null);
  return {
    ...shared,
    input: inputOf(names),
    // For Node it would add a require() made from import.meta, which a CommonJS bundle does not have.
    platform: 'neutral',
    plugins: [{ name: 'static-packages', resolveId: staticPackages }],
    output: {
      dir: 'dist/bundlers',
      format: 'esm',
      entryFileNames: '[name].mjs',
      chunkFileNames: 'shared/[name].mjs',
      banner: forTerminus("import { takeBack } from '../lend-require.mjs';\ntakeBack();"),
      comments: false,
      sourcemap: true,
    },
  };
}

/** In Node, one CommonJS copy serves both module systems, so that no class is ever loaded twice. */
function wrapForEsm({ import: wrapper, default: target }) {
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
