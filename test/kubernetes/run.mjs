// Builds the images, starts the cluster, runs the tests on its node, and ends the cluster whatever happens.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installs } from '../../vitest.config.mjs';

const CLUSTER = join(import.meta.dirname, 'cluster');
const VITEST = [
  process.execPath,
  'node_modules/vitest/vitest.mjs',
  'run',
  '--project',
  'kubernetes',
  ...process.argv.slice(2),
];
const OF_NEST =
  'bullmq common config core cqrs microservices platform-express platform-socket.io schedule websockets'.split(' ');

let running;
let isInterrupted = false;
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    isInterrupted = true;
    running?.kill();
  });
}

async function run([command, ...args], options = {}) {
  if (isInterrupted) throw new Error('Interrupted');
  running = spawn(command, args, { stdio: 'inherit', ...options });
  const [code] = await once(running, 'exit');
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} has failed`);
}

/** Does what deploy/Dockerfile does, with the versions that the project itself has installed. */
async function install(folder, tarball, packages, sources) {
  const versionOf = (name) => JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8')).version;
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  const pinned = packages.map((name) => `${name}@${versionOf(name)}`);
  await run(['npm', 'install', '--no-audit', '--no-fund', '--ignore-scripts', '--silent', tarball, ...pinned], {
    cwd: folder,
    env: { ...process.env, ...installs },
  });
  for (const source of sources) cpSync(source, join(folder, source.split('/').at(-1)), { recursive: true });
}

async function testOnCluster(work) {
  const [{ filename }] = JSON.parse(
    execFileSync('npm', ['pack', '--json', '--pack-destination', work], { encoding: 'utf8' }),
  );
  const [tarball, bookings, shop] = [filename, 'bookings', 'shop'].map((name) => join(work, name));
  await install(bookings, tarball, ['express', 'pg'], ['build/examples/bookings', 'build/examples/express']);
  const ofShop = [...OF_NEST.map((name) => `@nestjs/${name}`), 'bullmq', 'ioredis', 'pg', 'rxjs'];
  await install(shop, tarball, ofShop, ['build/examples/nestjs', 'test/kubernetes/apps']);
  await run([CLUSTER, 'up']);
  await run([CLUSTER, 'image', 'bookings', bookings, 'node', 'express/main.js']);
  await run([CLUSTER, 'image', 'shop', shop, 'node', 'nestjs/main.js']);
  await run([CLUSTER, 'stores']);
  await run([CLUSTER, 'run', 'env', 'ON_CLUSTER=1', ...VITEST]);
}

const lack =
  process.platform === 'linux' ? execFileSync(CLUSTER, ['lacks'], { encoding: 'utf8' }).trim() : 'it needs Linux';
if (lack) {
  console.log(`The tests on Kubernetes are skipped. This machine cannot run the cluster: ${lack}.`);
  await run(VITEST);
} else {
  const work = mkdtempSync(join(tmpdir(), 'tidewell-images-'));
  try {
    await testOnCluster(work);
  } finally {
    execFileSync(CLUSTER, ['down'], { stdio: 'inherit' });
    rmSync(work, { recursive: true, force: true });
  }
}
