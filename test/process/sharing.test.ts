import { describe, expect, it } from 'vitest';
import { freePort, script } from '../support/processes.js';
import { dial, get } from '../support/sockets.js';

const APPS = `
  const http = require('http');
  const boot = (name, { ms = 0, port = 0, ...options } = {}) => bootstrap(root({
    provide: name, useFactory: (servers) => servers, inject: [Servers],
    onStart: (servers) => servers.listen(http.createServer(), { port, host: '127.0.0.1' }),
    onShutdown: (_, { reason }) => sleep(ms).then(() => say(name + ' closed: ' + reason)),
  }), options);`;
const apps = (source: string) => script(`${APPS} (async () => { ${source} })();`);

describe('several apps', () => {
  it('all stop on a signal, also one that does not listen for it, and the exit waits for them', async () => {
    const run = apps(
      `await boot('shop'); await boot('admin', { ms: 100 }); await boot('deaf', { ms: 200, signals: [] }); say('up');`,
    );
    await run.said('up\n').then(() => run.child.kill());
    expect([await run.exit, run.lines()]).toEqual([
      0,
      ['up', 'shop closed: SIGTERM', 'admin closed: SIGTERM', 'deaf closed: SIGTERM'],
    ]);
    expect(run.stderr).not.toContain('"warn"');
  });

  it('all stop when one fails', async () => {
    const run = apps(`await boot('shop'); (await boot('admin')).lifecycle.fail(new Error('boom'));`);
    expect([await run.exit, run.lines()]).toEqual([1, ['admin closed: failure', 'shop closed: failure']]);
  });

  it('give the terminate hooks of one their time, when the exit of another is forced', async () => {
    const run = apps(`
      class Pool { close() { return sleep(600).then(() => say('hung')).then(never); } destroy() { return sleep(500).then(() => say('destroyed')); } }
      tidewell.OnShutdown(Pool.prototype, 'close', { value: Pool.prototype.close });
      tidewell.OnTerminate(Pool.prototype, 'destroy', { value: Pool.prototype.destroy });
      await bootstrap(root(Pool)); await boot('shop'); say('up');`);
    for (const cue of ['up\n', 'hung\n']) await run.said(cue).then(() => run.child.kill());
    expect([await run.exit, run.lines()]).toEqual([143, ['up', 'shop closed: SIGTERM', 'hung', 'destroyed']]);
  });

  it.each([
    ['while it closes', 'void app.stop();'],
    ['as it has closed', 'await app.stop();'],
    [
      'after a pause, in a process that watches files',
      'await app.stop(); await sleep(150);',
      `require('fs').watch(__dirname);`,
    ],
  ])('replace one another on one port, %s, and the last gets the signal', async (_, stop, setUp = '') => {
    const run = apps(`${setUp}
      const options = { port: ${await freePort()}, drainDelay: 20 };
      const counts = () => ['SIGTERM', 'SIGUSR2', 'beforeExit', 'newListener'].map((name) => process.listenerCount(name)).join();
      let app = await boot('v1', options);
      const before = counts();
      for (const name of ['v2', 'v3']) { ${stop} app = await boot(name, options); }
      await app.lifecycle.waitUntil(() => counts() === before, { interval: 5 });
      say('up');`);
    await run.said('up\n').then(() => run.child.kill());
    expect([await run.exit, run.lines()]).toEqual([
      0,
      ['v1 closed: stop()', 'v2 closed: stop()', 'up', 'v3 closed: SIGTERM'],
    ]);
  });
});

describe('a server that no app was given', () => {
  const stray = `const server = http.createServer(() => say('handling')); await new Promise((done) => server.listen(0, '127.0.0.1', done));`;
  const warnings = (run) => run.log().filter((line) => line.startsWith('Tidewell was not given'));

  it('is named once the app is ready, and a stop that cuts its request is not called clean', async () => {
    const run = apps(`${stray} await boot('shop');`);
    const [, port] = await run.said(/not given the server on 127.0.0.1:(\d+).*servers\.manage/);
    await (await dial(Number(port))).send(get());
    await run.said('handling').then(() => run.child.kill());
    expect([await run.exit, warnings(run).length]).toEqual([0, 1]);
    expect(run.log().find((line) => line.startsWith('Stopped'))).toMatch(
      `exit code 0. The exit cuts what is open on servers that Tidewell was not given: a connection to 127.0.0.1:${port}`,
    );
  });

  it('is named at the stop if it came later, and not at all if the app manages it or serves it through gRPC', async () => {
    const run = apps(`
      const early = http.createServer().listen(0, '127.0.0.1');
      await require('events').once(early, 'listening');
      const app = await boot('shop', { health: { port: 0, host: '127.0.0.1' } });
      app.servers.manage(early);
      await require('tidewell/grpc').serveGrpc(app.servers, new (require('@grpc/grpc-js').Server)(), { port: 0, host: '127.0.0.1' });
      ${stray} say(server.address().port); app.stop();`);
    expect([await run.exit, warnings(run)]).toEqual([0, [expect.stringContaining(`:${run.lines()[0]},`)]]);
    expect(run.stderr).toContain('Stopped cleanly');
  });
});
