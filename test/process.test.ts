import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { sleep } from './support/index.js';
import { launch, node, program, script } from './support/processes.js';

const DB = `part('db', [], { onStart: stay, onShutdown: () => say('db closed') })`;
const hooked = (hooks: string, options = '{}', then = '') =>
  `bootstrap(root(${DB}, part('api', ['db'], ${hooks})), ${options}).then((app) => { say('up'); ${then} })`;

describe('signals', () => {
  it.each(['SIGTERM', 'SIGINT', 'SIGHUP'] as const)('%s stops the app in order, with exit code 0', async (signal) => {
    const run = script(hooked(`{ onShutdown: (_, { reason }) => say(reason) }`));
    await run.said('up\n');
    run.child.kill(signal);
    expect([await run.exit, run.lines()]).toEqual([0, ['up', signal, 'db closed']]);
  });

  it('takes one Ctrl-C that arrives twice as one', async () => {
    const run = script(
      hooked(
        `{ onShutdown: () => (process.kill(process.pid, 'SIGINT'), sleep(100)) }`,
        '{}',
        `process.kill(process.pid, 'SIGINT')`,
      ),
    );
    expect([await run.exit, run.lines()]).toEqual([0, ['up', 'db closed']]);
  });

  it.each([
    ['{}', 143],
    ['{ forceExitOnSignalCount: 0, hookTimeout: 900 }', 124],
  ])('meets a second signal, with %s, by exiting %i and naming what hung', async (options, code) => {
    const run = script(
      hooked(
        `{ onShutdown: () => sleep(600).then(() => process.kill(process.pid)).then(never) }`,
        options,
        'process.kill(process.pid)',
      ),
    );
    expect(await run.exit).toBe(code);
    expect(run.log().find((line) => line.startsWith('Stopped'))).toContain(`exit code ${code}: api.onShutdown`);
  });

  it('rolls back on SIGTERM halfway through the start, and is never ready', async () => {
    const run = script(
      hooked(
        `{ onStart: () => (process.kill(process.pid), sleep(200).then(() => say('api open'))), onShutdown: () => say('api closed') }`,
      ),
    );
    expect([await run.exit, run.lines()]).toEqual([0, ['api open', 'api closed', 'db closed']]);
  });

  it('reloads on SIGHUP when there is a reload hook, and shows its policy', async () => {
    const run = script(`
      class Config { load() { say('reloaded'); } }
      tidewell.OnReload(Config.prototype, 'load', { value: Config.prototype.load });
      bootstrap(root(Config, ${DB})).then((app) => { say(JSON.stringify(app.inspect().signals)); process.kill(process.pid, 'SIGHUP'); });`);
    await run.said('reloaded');
    run.child.kill();
    expect(await run.exit).toBe(0);
    expect(JSON.parse(run.lines()[0])).toEqual({
      shutdown: ['SIGTERM', 'SIGINT'],
      reload: ['SIGHUP'],
      routed: [],
      forceExitOnSignalCount: 2,
    });
  });
});

describe('failures', () => {
  it('exits 1 after a rollback, with the original error and its stack', async () => {
    const run = script(hooked(`{ onStart: function explode() { throw new Error('no\\nroute'); } }`));
    expect([await run.exit, run.lines()]).toEqual([1, ['db closed']]);
    expect(run.stderr).toMatch(/"stack":"Error: no\\nroute\\n +at .*explode/);
  });

  it('exits 1 on a wiring mistake', async () => {
    const run = script(`void bootstrap(root(part('api', ['db'])))`);
    expect(await run.exit).toBe(1);
    expect(run.stderr).toContain('TIDEWELL_MISSING_PROVIDER');
  });

  it.each([`setTimeout(() => { throw new Error('crash'); })`, `Promise.reject(new Error('crash'))`])(
    'shuts down in order after %s',
    async (crash) => {
      const [handled, left] = ['{}', '{ onCrash: false }'].map((options) => script(hooked('{}', options, crash)));
      expect([await handled.exit, handled.lines(), await left.exit, left.lines()]).toEqual([
        1,
        ['up', 'db closed'],
        1,
        ['up'],
      ]);
      expect(handled.log().at(-2)).toContain('exit code 1: crash');
    },
  );

  it('shuts down once for two rejections, a signal and stop() together', async () => {
    const run = script(
      hooked(
        '{ onShutdown: () => sleep(50) }',
        '{}',
        `Promise.reject(new Error('a')); Promise.reject(new Error('b')); process.kill(process.pid); app.stop();`,
      ),
    );
    expect([await run.exit, run.lines()]).toEqual([1, ['up', 'db closed']]);
    expect(run.stderr).toContain('with 2 errors');
  });

  it.each([
    ['onShutdown: never', '{ hookTimeout: 100 }', 124],
    ['onStart: never', '{ startTimeout: 100, hookTimeout: 100 }', 1],
    ['onStart: never', '{ startTimeout: Infinity, hookTimeout: 100 }', 124],
    ['onShutdown: never', '{ hookTimeout: Infinity, shutdownTimeout: Infinity }', 1],
  ])('does not exit 0 in silence for %s with %s and nothing else open', async (hook, options, code) => {
    const run = script(`bootstrap(root(part('stuck', [], { ${hook} })), ${options})`);
    expect(await run.exit).toBe(code);
    expect(run.log().at(-1)).toContain(`exit code ${code}: stuck.on`);
  });

  it('refuses a second bootstrap', async () => {
    const run = script(`bootstrap(root()).then(() => bootstrap(root())).catch((error) => say(error.code))`);
    expect([await run.exit, run.lines()]).toEqual([0, ['TIDEWELL_ALREADY_BOOTSTRAPPED']]);
  });
});

describe('the exit', () => {
  it("cleans up after a script, which the probe port does not keep alive, and keeps the script's own exit code", async () => {
    const run = script(
      `bootstrap(root(part('db', [], { onShutdown: () => say('db closed') })), { health: { port: 0, host: '127.0.0.1' } }).then(() => sleep(20)).then(() => { say('done'); process.exitCode = 3; })`,
    );
    expect([await run.exit, run.lines()]).toEqual([3, ['done', 'db closed']]);
    expect(run.stderr).not.toContain('still open');
  });

  it('names what is still open', async () => {
    const run = script(
      hooked(
        `{ onStart: () => new Promise((done) => require('net').createServer().listen(0, '127.0.0.1', done)) }`,
        '{}',
        'app.stop()',
      ),
    );
    expect(await run.exit).toBe(0);
    expect(run.log().at(-1)).toMatch(/^Exiting with these still open: a server on 127.0.0.1:\d+, a timer$/);
  });

  const flood = `{ onShutdown: () => { process.on('exit', () => console.error('exit listener')); say('x'.repeat(4e6)); } }`;

  it('gets all output through a slow pipe, and runs exit listeners', async () => {
    const run = script(hooked(flood, '{}', 'app.stop()'));
    run.child.stdout!.pause();
    await run.said('Stopped cleanly').then(() => sleep(300));
    run.child.stdout!.resume();
    expect([await run.exit, run.lines().map(({ length }) => length)]).toEqual([0, [2, 4e6, 9]]);
    expect(run.stderr).toContain('exit listener');
  });

  it('keeps its deadline when a pipe is stalled', async () => {
    const run = script(hooked(flood, '{ shutdownTimeout: 500 }', 'app.stop()'));
    run.child.stdout!.pause();
    await run.said('exit listener');
  });

  it('keeps its deadline when the pipe is stalled and it has had a child', async () => {
    const child = `app.supervisor.add({ name: 'child', run: childProcess('sleep', ['60']) }); setTimeout(() => app.stop(), 100);`;
    const run = script(hooked(flood, '{ shutdownTimeout: 500 }', child));
    run.child.stdout!.pause();
    await run.said('exit listener');
  });

  it('keeps its order when the log is closed, or the logger throws', async () => {
    const thrower = `{ logger: { info() { throw 1; }, async warn() { throw 2; }, error() { throw 3; }, flush() { throw 4; } } }`;
    const runs = ['{}', thrower].map((options) =>
      script(hooked(`{ onShutdown: () => (process.stderr.write('x'), sleep(20)) }`, options, 'app.stop()')),
    );
    runs[0].child.stderr!.destroy();
    for (const run of runs) expect([await run.exit, run.lines()]).toEqual([0, ['up', 'db closed']]);
  });
});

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

it('leaves no listener, timer, app, finished request or closed socket behind', async () => {
  const run = node([
    '--expose-gc',
    program(`
    const http = require('http');
    const { once } = require('events');
    const count = () => [process.eventNames().map((name) => process.listenerCount(name)), process.getActiveResourcesInfo().filter((kind) => kind !== 'PipeWrap')].join();
    const alive = async (refs) => { for (let round = 0; round < 3; round++) { await sleep(20); gc(); } return refs.filter((ref) => ref.deref()).length; };
    const ask = (port, agent) => once(http.get({ port, host: '127.0.0.1', agent }), 'response').then(([reply]) => reply.toArray());
    async function open(refs, keep) {
      const app = tidewell.createApp(root(part('db', [], { readiness: () => 1 })), { logger: false, health: { port: 0, host: '127.0.0.1' } });
      await app.start();
      const server = http.createServer((request, reply) => { refs.push(new WeakRef(keep(request))); reply.end(); });
      return [app, (await app.servers.listen(tidewell.mountHealth(server, app.health), { port: 0, host: '127.0.0.1' })).port];
    }
    async function cycle(refs) {
      const [app, port] = await open(refs, ({ socket }) => socket.server);
      app.supervisor.add({ name: 'w', run: ({ signal }) => once(signal, 'abort') });
      await ask(port, false);
      refs.push(new WeakRef(app.get('db')));
      await app.stop();
    }
    (async () => {
      await alive([]);
      const [before, apps, requests, sockets] = [count(), [], [], []];
      for (let index = 0; index < 50; index++) await cycle(apps);
      say(await alive(apps) <= 2);
      say(count() === before);
      const agent = new http.Agent({ keepAlive: true });
      const [[, kept], [, closed]] = [await open(requests, (request) => request), await open(sockets, ({ socket }) => socket)];
      for (let index = 0; index < 20; index++) await Promise.all([ask(kept, agent), ask(kept, agent), ask(closed, false)]);
      say(await alive(requests) + await alive(sockets));
      process.exit();
    })();`),
  ]);
  expect([await run.exit, run.lines(), run.stderr]).toEqual([0, ['true', 'true', '0'], '']);
});

it('loads none of the optional peers with the core', async () => {
  const run = script(
    `say([...new Set(Object.keys(require.cache).map((file) => /node_modules\\/((?:@[^/]+\\/)?[^/]+)/.exec(file)?.[1]).filter(Boolean))].sort().join())`,
  );
  await run.exit;
  expect(run.lines()).toEqual(['@godaddy/terminus,reflect-metadata,stoppable,tslib,tsyringe']);
});
