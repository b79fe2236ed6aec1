import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { launch, program, script } from '../support/processes.js';
import { dial, get } from '../support/sockets.js';

const DB = `part('db', [], { onStart: stay, onShutdown: () => say('db closed') })`;
const hooked = (hooks: string, options = '{}', then = '') =>
  `bootstrap(root(${DB}, part('api', ['db'], ${hooks})), ${options}).then((app) => { say('up'); ${then} })`;

describe('other homes', () => {
  const unshare = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];

  it.runIf(spawnSync('unshare', [...unshare, 'true']).status === 0)('stops on SIGTERM as PID 1', async () => {
    const run = launch('unshare', [
      ...unshare,
      process.execPath,
      program(hooked('{}', '{}', 'say(process.pid); process.kill(1)')),
    ]);
    expect([await run.exit, run.lines()]).toEqual([0, ['up', '1', 'db closed']]);
  });

  it.each([`worker.process.kill()`, `worker.disconnect()`, `process.kill(process.pid, 'SIGKILL')`])(
    'answers its request in a cluster worker after %s',
    async (end) => {
      const run = script(`
      const cluster = require('cluster');
      if (cluster.isPrimary) {
        const worker = cluster.fork().on('message', () => ${end}).on('exit', (code) => say('exit ' + code));
      } else {
        const server = require('http').createServer((_, reply) => { process.send('busy'); setTimeout(() => reply.end('done'), 300); });
        bootstrap(root(${DB}, { provide: 'api', useFactory: (servers) => ({ servers }), inject: [Servers, 'db'], onStart: ({ servers }) => servers.listen(server, { port: 0, host: '127.0.0.1' }) }));
      }`);
      expect(
        await (await fetch(`http://127.0.0.1:${await run.port()}`, { headers: { connection: 'close' } })).text(),
      ).toBe('done');
      await run.exit;
      expect(run.lines()).toEqual(end.includes('SIGKILL') ? ['db closed'] : ['db closed', 'exit 0']);
    },
  );
});

it.each(['primary', 'worker'])('gives a full drain to a disconnect that the %s asks for', async (asker) => {
  const run = script(`
    const cluster = require('cluster');
    if (cluster.isPrimary) {
      const worker = cluster.fork().on('exit', (code) => say('exit ' + code + ' ' + worker.exitedAfterDisconnect));
      process.once('SIGTERM', () => ${asker === 'primary' ? 'worker.disconnect()' : `worker.send('leave')`});
    } else {
      process.on('message', () => cluster.worker.disconnect());
      bootstrap(root(${DB}), { drainDelay: 400 }).then(({ servers }) => {
        const stream = (reply) => (reply.write('begun'), servers.closing.addEventListener('abort', () => reply.end('bye')));
        const server = require('http').createServer(({ url }, reply) => (url === '/' ? reply.end('hello') : stream(reply)));
        return servers.listen(server, { port: 0, host: '127.0.0.1' });
      });
    }`);
  const [idle, streaming] = [await dial(await run.port()), await dial(await run.port())];
  await Promise.all([idle.send(get()), streaming.send(get('/events')), idle.got('hello'), streaming.got('begun')]);
  run.child.kill();
  await run.said('Stopping: cluster disconnect');
  await idle.send(get());
  await Promise.all([idle.closed, streaming.got('bye'), run.exit]);
  expect([idle.replies().length, run.lines()]).toEqual([2, ['db closed', 'exit 0 true']]);
});
