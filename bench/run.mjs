// Prints the figures of docs/benchmarks.md, each beside its target. Name some rows to run only those: npm run bench -- cold nestRoute
import { execSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { abandoned, connections, idleStop, losses, readyz, requests, scoped, write } from './rows/http.mjs';
import { intake, scope } from './rows/intakes.mjs';
import { cold, imports, overhead, overheadSmall, path, scale, testApps } from './rows/lifecycle.mjs';
import { compileCache, nestRoute, nestStart } from './rows/nest.mjs';

const ROWS = {
  path,
  overhead,
  overheadSmall,
  cold,
  scale,
  imports,
  testApps,
  intake,
  scope,
  scoped,
  readyz,
  nestRoute,
  nestStart,
  compileCache,
  idleStop,
  write,
  losses,
  connections,
  requests,
  abandoned,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ROWS);

function refuse(message) {
  console.error(message);
  process.exit(1);
}

for (const name of chosen)
  if (!Object.hasOwn(ROWS, name)) refuse(`There is no row ${name}. Use: ${Object.keys(ROWS).join(', ')}.`);
if (chosen.some((name) => ['scoped', 'readyz', 'requests'].includes(name)) && spawnSync('wrk').error)
  refuse('The HTTP rows need wrk. On Debian: apt-get install wrk');
process.chdir(fileURLToPath(new URL('.', import.meta.url)));
if (!existsSync('node_modules')) execSync('npm ci --no-audit --no-fund', { stdio: ['ignore', 2, 2] });

console.log(
  `Node ${process.version}, ${process.platform}, ${availableParallelism()} cores\n\n| Work | Result | Target | |\n|---|---|---|---|`,
);
for (const name of chosen) await ROWS[name]();
