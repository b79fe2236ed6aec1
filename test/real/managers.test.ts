import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { freePort, launch, program, ROOT, script, temporary } from '../support/processes.js';
import { dial } from '../support/sockets.js';

/** A daemon of the test's own, and a file for what its app has to tell. */
function underPm2() {
  const home = temporary();
  const env = { ...process.env, PM2_HOME: home, PM2_DISABLE_VERSION_CHECK: 'true', PM2_DISCRETE_MODE: 'true' };
  const pm2 = (...args) =>
    execFileSync(process.execPath, [join(ROOT, 'node_modules/pm2/bin/pm2'), ...args], {
      env,
      encoding: 'utf8',
      timeout: 40_000,
    });
  onTestFinished(() => void pm2('kill'));
  const story = join(home, 'story');
  const noting = `const note = (text) => require('fs').appendFileSync(${JSON.stringify(story)}, text + '\\n');`;
  return { pm2, story, noting };
}

it.each([[[]], [['--instances', '1']]])("answers pm2's ready and shutdown messages, with %j", (mode) => {
  const { pm2, story, noting } = underPm2();
  const service = program(`${noting}
    process.on('exit', (code) => note('exit ' + code));
    bootstrap(root(part('db', [], { onStart: () => sleep(1500).then(() => note('started')).then(stay), onShutdown: (_, { reason }) => note(reason) })));`);

  // Without our messages, pm2 would wait out these timeouts, which are longer than the command is given.
  pm2(
    'start',
    service,
    '--name',
    'app',
    '--wait-ready',
    '--listen-timeout',
    '90000',
    '--shutdown-with-message',
    '--kill-timeout',
    '90000',
    ...mode,
  );
  expect(readFileSync(story, 'utf8')).toBe('started\n');
  pm2('stop', 'app');
  expect(readFileSync(story, 'utf8')).toBe('started\npm2 shutdown\nexit 0\n');
});

it("in pm2's cluster mode with no log files, listens after bootstrap, relays a child and exits at once", async () => {
  const { pm2, story, noting } = underPm2();
  const service = program(`${noting}
    let closedAt;
    process.on('exit', (code) => note('exit ' + code + (Date.now() - closedAt < 1500 ? '' : ', late')));
    bootstrap(root(part('db', [], { onShutdown: (_, { reason }) => (note(reason), (closedAt = Date.now())) }))).then(async (app) => {
      await app.servers.listen(require('http').createServer(), { port: 0, host: '127.0.0.1' });
      await app.supervisor.add({ name: 'talker', once: true, run: childProcess('seq', ['200000']) }).waitFor('stopped');
      note(app.state);
    });`);
  const flags =
    '--name app --instances 1 --no-autorestart --output /dev/null --error /dev/null --shutdown-with-message';
  pm2('start', service, ...flags.split(' '), '--kill-timeout', '30000');
  await vi.waitUntil(() => existsSync(story), { timeout: 20_000 });
  pm2('stop', 'app');
  expect(readFileSync(story, 'utf8')).toBe('running\npm2 shutdown\nexit 0\n');
});

it('reaches a notify socket through the real systemd-notify', async () => {
  const path = join(temporary(), 'notify');
  const listen = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind(sys.argv[1]); print('bound', flush=True)
while True: print(s.recv(4096).decode(), flush=True)`;
  const manager = launch('python3', ['-c', listen, path]);
  await manager.said('bound');
  const run = script(`stay(); bootstrap(root()).then(require('tidewell/systemd').notifySystemd)`, {
    env: { NOTIFY_SOCKET: path, WATCHDOG_USEC: '300000' },
  });
  await manager.said(/READY=1[^]*WATCHDOG=1/);
  run.child.kill();
  await manager.said('STOPPING=1');
  expect([await run.exit, run.stderr.includes('systemd-notify')]).toEqual([0, false]);
});

it('refuses no connection over restarts on a socket that systemd holds', async () => {
  const port = await freePort();
  const main = program(`bootstrap(root()).then(({ servers }) => {
    const server = require('http').createServer((_, reply) => reply.end(String(process.pid)));
    return servers.listen(server, { inherit: 'web' });
  })`);
  // The shell stands for systemd: it keeps the socket, and starts one process after another on it.
  const restarts = `for turn in 1 2 3; do sh -c 'LISTEN_PID=$$ exec "$0" "$1"' "$0" "$1"; done`;
  const listen = ['--listen', `127.0.0.1:${port}`, '--fdname', 'web'];
  const run = launch('systemd-socket-activate', [...listen, 'sh', '-c', restarts, process.execPath, main]);
  await run.said('Listening on');
  const ask = () =>
    fetch(`http://127.0.0.1:${port}`, { headers: { connection: 'close' } }).then((reply) => reply.text());
  const pids = [await ask()];
  while (pids.length < 3) {
    process.kill(Number(pids.at(-1)));
    let pid = await ask();
    while (pids.includes(pid)) pid = await ask();
    pids.push(pid);
  }
  process.kill(Number(pids.at(-1)));
  expect(await run.exit).toBe(0);
});

it.each([
  ['an inherited socket before its port', `{ inherit: true, port: 0, host: '127.0.0.1' }`, /^served$/],
  ['no socket of another name', `{ inherit: 'admin' }`, /TIDEWELL_BAD_OPTION.*inherited socket: web/],
])('takes %s', async (_, options, line) => {
  const port = await freePort();
  const main = program(`bootstrap(root()).then(({ servers }) =>
    servers.listen(require('net').createServer(() => say('served')), ${options}).catch(({ message }) => say(message)))`);
  const run = launch('systemd-socket-activate', ['-l', `127.0.0.1:${port}`, '--fdname', 'web', process.execPath, main]);
  await run.said('Listening on').then(() => dial(port));
  await expect.poll(run.lines, { timeout: 20_000 }).toEqual([expect.stringMatching(line)]);
});
