import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './measure.mjs';

const DEBIAN = '/usr/lib/postgresql';

/** Gives `use` the ports of a PostgreSQL and a Redis of its own, on loopback. */
export async function withStores(use) {
  const [postgres, redis] = [await freePort(), await freePort()];
  const home = mkdtempSync(join(tmpdir(), 'tidewell-bench-'));
  const bin = existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).sort().at(-1), 'bin') : '';
  // PostgreSQL refuses to run as root.
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
  if (user) chownSync(home, user.uid, user.gid);
  const run = (tool, ...args) =>
    execFileSync(join(bin, tool), ['-D', join(home, 'data'), ...args], { ...user, cwd: home, stdio: 'pipe' });
  run('initdb', '-U', 'bench', '-A', 'trust', '-N');
  run('pg_ctl', 'start', '-w', '-l', join(home, 'log'), '-o', `-p ${postgres} -h 127.0.0.1 -k ${home} -F`);
  const server = spawn('redis-server', ['--port', redis, '--bind', '127.0.0.1', '--save', '', '--loglevel', 'warning']);
  try {
    await once(server, 'spawn');
    return await use(postgres, redis);
  } finally {
    server.kill();
    run('pg_ctl', 'stop', '-w', '-m', 'immediate');
    rmSync(home, { recursive: true });
  }
}
