// Takes out of dist/ what users would download and never use.
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { manifest, readJson } from './steps.mjs';

/** A source map of up to this many bytes is shipped whole, with its sources. */
const SMALL_MAP = 6000;

function filesEndingIn(suffix) {
  const names = readdirSync('dist', { recursive: true }).filter((name) => name.endsWith(suffix));
  return names.map((name) => join('dist', name));
}

/** tsc writes a declaration file for every source file, also if no entry point's types lead to it. */
export function removeUnreachableTypes() {
  const typesOf = (path) => path.replace(/\.js$/, '.d.ts');
  const entries = Object.values(manifest.exports).flatMap((entry) => entry.default ?? []);
  const reachable = new Set(entries.map((path) => typesOf(join(path))));
  for (const file of reachable) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/(?:from |import\(?\s?)['"](\.[^'"]*)['"]/g))
      reachable.add(typesOf(join(dirname(file), path)));
  }
  for (const file of filesEndingIn('.d.ts')) if (!reachable.has(file)) rmSync(file);
}

/** A stack trace needs only the file and the line. The columns and the sources were more than half of the package. */
export async function shrinkSourceMaps() {
  const { decode, encode } = await import('@jridgewell/sourcemap-codec');
  for (const file of filesEndingIn('.map')) {
    if (statSync(file).size <= SMALL_MAP) continue;
    const { version, sources, mappings } = readJson(file);
    const lines = decode(mappings).map(([first]) => (first ? [[0, first[1], first[2], 0]] : []));
    writeFileSync(file, JSON.stringify({ version, sources, names: [], mappings: encode(lines) }));
  }
}
