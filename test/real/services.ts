import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { onTestFinished } from 'vitest';
import { freePort, temporary } from '../support/processes.js';

/** A PostgreSQL server of the test's own, on loopback. */
export async function postgres() {
  const debian = '/usr/lib/postgresql';
  const bin = existsSync(debian) ? join(debian, readdirSync(debian).sort().at(-1)!, 'bin') : '';
  const [home, port] = [temporary(), await freePort()];
  // PostgreSQL refuses to run as root.
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid!() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
  if (user) chownSync(home, user.uid, user.gid);
  const run = (tool, ...args) =>
    execFileSync(join(bin, tool), ['-D', join(home, 'data'), ...args], { ...user, cwd: home, stdio: 'pipe' });
  const url = `postgres://test@127.0.0.1:${port}/postgres`;
  const running = () => existsSync(join(home, 'data/postmaster.pid'));
  const server = {
    url,
    start: () => run('pg_ctl', 'start', '-w', '-l', join(home, 'log'), '-o', `-p ${port} -h 127.0.0.1 -k ${home} -F`),
    stop: () => run('pg_ctl', 'stop', '-w', '-m', 'immediate'),
    async query(sql: string) {
      const client = new Client(url);
      await client.connect();
      return (await client.query(sql).finally(() => client.end())).rows;
    },
    /** Leaves every connection open and unanswered. */
    async freeze() {
      const backends = await server.query('select pid from pg_stat_activity where pid <> pg_backend_pid()');
      const pids = [
        parseInt(readFileSync(join(home, 'data/postmaster.pid'), 'utf8')),
        ...backends.map(({ pid }) => pid),
      ];
      for (const pid of pids) process.kill(pid, 'SIGSTOP');
      onTestFinished(() => pids.toReversed().forEach((pid) => process.kill(pid, 'SIGCONT')));
    },
  };
  run('initdb', '-U', 'test', '-A', 'trust', '-N');
  server.start();
  onTestFinished(() => void (running() && server.stop()));
  return server;
}

export const statusOf = (port: number, path: string) =>
  fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } }).then(
    ({ status }) => status,
    () => 0,
  );
