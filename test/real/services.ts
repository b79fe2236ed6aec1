import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { Client } from 'pg';
import { onTestFinished, vi } from 'vitest';
import { freePort, launch, temporary } from '../support/processes.js';
import { certificate } from '../support/sockets.js';

const IN_SBIN = { env: { PATH: `${process.env.PATH}:/usr/sbin` } };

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
    port,
    start: () => run('pg_ctl', 'start', '-w', '-l', join(home, 'log'), '-o', `-p ${port} -h 127.0.0.1 -k ${home} -F`),
    stop: () => run('pg_ctl', 'stop', '-w', '-m', 'immediate'),
    async query(sql: string) {
      const client = new Client(url);
      await client.connect();
      return (await client.query(sql).finally(() => client.end())).rows;
    },
    async allowTls() {
      const file = join(home, 'tls.pem');
      writeFileSync(file, certificate().cert, { mode: 0o600 });
      if (user) chownSync(file, user.uid, user.gid);
      for (const setting of [`ssl_cert_file = '${file}'`, `ssl_key_file = '${file}'`, 'ssl = on'])
        await server.query(`alter system set ${setting}`);
      run('pg_ctl', 'restart', '-w', '-l', join(home, 'log'));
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

/** A MariaDB server that offers TLS, and lets anybody in. */
export async function restartableMariaDb() {
  const [home, port] = [temporary(), await freePort()];
  const pem = join(home, 'tls.pem');
  writeFileSync(pem, certificate().cert);
  const place = [
    '--no-defaults',
    `--datadir=${home}`,
    `--user=${userInfo().username}`,
    `--socket=${join(home, 'socket')}`,
  ];
  const settings = [
    '--skip-grant-tables',
    '--skip-innodb',
    '--default-storage-engine=MyISAM',
    `--ssl-cert=${pem}`,
    `--ssl-key=${pem}`,
  ];
  let run: ReturnType<typeof launch>;
  const args = [...place, ...settings, '--bind-address=127.0.0.1', `--port=${port}`];
  const start = () => (run = launch('mariadbd', args, IN_SBIN)).said('ready for connections');
  await start();
  return { port, start, stop: () => (run.child.kill('SIGKILL'), run.exit) };
}

export const statusOf = (port: number, path: string) =>
  fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } }).then(
    ({ status }) => status,
    () => 0,
  );

export async function restartableRedis() {
  const port = await freePort();
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', temporary()];
  let run: ReturnType<typeof launch>;
  const start = () => (run = launch('redis-server', args)).said('Ready to accept');
  await start();
  return { port, start, stop: () => (run.child.kill('SIGKILL'), run.exit) };
}

/** Each of these gives the port of a server of the test's own, on loopback. */
export async function redis() {
  return (await restartableRedis()).port;
}

export async function natsServer({ jetStream = false } = {}) {
  const port = await freePort();
  const storage = jetStream ? ['-js', '-sd', temporary()] : [];
  const run = launch('nats-server', ['-a', '127.0.0.1', '-p', String(port), ...storage], IN_SBIN);
  await run.said('Server is ready');
  return { port, stop: () => (run.child.kill('SIGKILL'), run.exit) };
}

export async function nats() {
  return (await natsServer()).port;
}

export async function mosquitto() {
  const port = await freePort();
  // With no configuration it listens on loopback only.
  await launch('mosquitto', ['-p', String(port)], IN_SBIN).said(/version \S+ running/);
  return port;
}

/** It takes some seconds to start, so one serves a whole file. */
export async function rabbitMq() {
  const home = mkdtempSync(join(tmpdir(), 'tidewell-rabbit-'));
  const [port, distribution, mapper] = [await freePort(), await freePort(), await freePort()].map(String);
  const env = {
    ...process.env,
    HOME: home,
    ERL_EPMD_PORT: mapper,
    RABBITMQ_NODENAME: 'tidewell@localhost',
    RABBITMQ_NODE_IP_ADDRESS: '127.0.0.1',
    RABBITMQ_NODE_PORT: port,
    RABBITMQ_DIST_PORT: distribution,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    RABBITMQ_MNESIA_BASE: home,
    RABBITMQ_LOG_BASE: home,
    RABBITMQ_ENABLED_PLUGINS_FILE: join(home, 'plugins'),
  };
  const epmd = spawn('epmd', ['-address', '127.0.0.1', '-port', mapper], { stdio: 'ignore' });
  // Debian's command on the PATH would switch to the system's own user and data.
  const server = spawn('/usr/lib/rabbitmq/bin/rabbitmq-server', { env, detached: true });
  let output = '';
  for (const stream of [server.stdout, server.stderr]) stream.on('data', (chunk) => (output += chunk));
  const stop = () => {
    if (server.exitCode === null) process.kill(-server.pid!, 'SIGKILL');
    epmd.kill('SIGKILL');
    rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  };
  await vi.waitUntil(() => output.includes('completed with') || server.exitCode !== null, { timeout: 120_000 });
  if (server.exitCode === null) return { port, stop };
  stop();
  throw new Error(output);
}

/** HAProxy in front of some ports, which follows /readyz and retries nothing. It gives its own port. */
export async function balancer(ports: number[]) {
  const front = await freePort();
  const config = join(temporary(), 'haproxy.cfg');
  writeFileSync(
    config,
    `global
      maxconn 200
    listen service
      bind 127.0.0.1:${front}
      mode http
      retries 0
      timeout connect 2s
      timeout client 30s
      timeout server 30s
      timeout check 2s
      balance roundrobin
      option httpchk GET /readyz
      ${ports.map((port) => `server r${port} 127.0.0.1:${port} check inter 100ms fall 2 rise 1`).join('\n')}\n`,
  );
  launch('haproxy', ['-db', '-f', config], IN_SBIN);
  await vi.waitUntil(async () => (await statusOf(front, '/readyz')) === 200, { timeout: 20_000 });
  return front;
}

/** The mock cluster of librdkafka, which speaks Kafka's protocol. It lives as long as the kcat that holds it. */
export async function kafka() {
  const unused = `127.0.0.1:${await freePort()}`;
  const run = launch('kcat', ['-C', '-t', 'idle', '-b', unused, '-X', 'test.mock.num.brokers=1']);
  return (await run.said(/replaced with (\S+)\s/))[1];
}

export const hasMongoDb = spawnSync('mongod', ['--version']).status === 0;

export async function restartableMongoDb() {
  const port = await freePort();
  const args = ['--port', String(port), '--bind_ip', '127.0.0.1', '--nounixsocket', '--dbpath', temporary()];
  let run: ReturnType<typeof launch>;
  const start = () => (run = launch('mongod', args)).said('Waiting for connections');
  await start();
  return { port, start, stop: () => (run.child.kill('SIGKILL'), run.exit) };
}

/** A way to a port, which can be made to swallow everything. */
export async function link(to: number) {
  const sockets = new Set<Socket>();
  const state = { port: 0, isCut: false, opened: 0 };
  const server = createServer((near) => {
    state.opened++;
    const far = connect(to, '127.0.0.1');
    for (const [from, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('data', (data) => state.isCut || other.write(data))
        .on('error', () => undefined)
        .on('close', () => other.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const drop = () => sockets.forEach((socket) => socket.destroy());
  const close = () => (server.close(), drop());
  onTestFinished(close);
  return Object.assign(state, { port: (server.address() as AddressInfo).port, drop, close });
}

/** A way to a port, on which each answer takes `ms` longer. With `secure`, clients speak TLS to it. */
export async function distant(to: number, ms: number, { secure = false } = {}) {
  const sockets = new Set<Socket>();
  const relay = (near: Socket) => {
    const far = connect(to, '127.0.0.1');
    for (const socket of [near, far]) sockets.add(socket.setNoDelay().on('error', () => undefined));
    near.on('close', () => far.destroy()).pipe(far);
    far.on('data', (data) => setTimeout(() => near.write(data), ms));
    far.on('close', () => setTimeout(() => near.end(), ms));
  };
  const server = secure ? createTlsServer(certificate(), relay) : createServer(relay);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return (server.address() as AddressInfo).port;
}
