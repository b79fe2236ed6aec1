import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { Queue } from 'bullmq';
import { describe, expect, it, onTestFinished } from 'vitest';
import { sleep } from '../support/index.js';
import { script } from '../support/processes.js';
import { restartableRedis } from './services.js';

const APP = `
  const aborted = (signal) => new Promise((resolve) => signal.addEventListener('abort', resolve));
  const db = part('db', [], { onStart: () => say('db open'), onShutdown: () => say('db closed') });
  class Rows { tick() { say('tick'); } }
  tidewell.Every(5, { lease: 'rows' })(Rows.prototype, 'tick', { value: Rows.prototype.tick });
  tidewell.Injectable({ inject: ['db'] })(Rows);
  const Inner = root(db, Rows, part('web', ['db'], { onStart: () => say('web') }));
  const AppModule = { module: class AppModule {}, imports: [Inner] };`;

const running = (run: string, options = '{}') =>
  script(
    `${APP}; tidewell.runScript(AppModule, { inject: [Rows], run: ${run} }, ${options}).then(() => say('settled'))`,
  );

async function signalled(run: ReturnType<typeof script>) {
  await run.said('began');
  run.child.kill();
  return [await run.exit, run.lines()];
}

describe('runScript', () => {
  it("starts only what it injects, and leaves out the service's roles and drain delay", async () => {
    const run = running(
      `async (rows) => (await sleep(50), say(rows instanceof Rows))`,
      `{ drainDelay: '1min', intakes: { only: 'queue:*' } }`,
    );
    expect([await run.exit, run.lines()]).toEqual([0, ['db open', 'true', 'db closed']]);
    expect(run.log().at(-1)).toMatch(/^Stopped cleanly/);
  });

  it('exits with 1 if the function throws', async () => {
    const run = running(`() => { throw new Error('row 7 is bad'); }`);
    expect([await run.exit, run.lines()]).toEqual([1, ['db open', 'db closed']]);
    expect(run.log().at(-1)).toMatch(/1 error, exit code 1: row 7 is bad$/);
  });

  it.each([
    ['returns', '', 143],
    ["throws its signal's reason", 'signal.throwIfAborted()', 143],
    ['fails', `throw new Error('bad row')`, 1],
  ])('waits after a signal for a function that then %s', async (_, end, code) => {
    const run = running(
      `async (rows, { signal }) => { say('began'); await aborted(signal); await sleep(50); say('saved'); ${end} }`,
    );
    expect(await signalled(run)).toEqual([code, ['db open', 'began', 'saved', 'db closed']]);
  });

  it('logs the exit code that the function has set', async () => {
    const run = running(`() => void (process.exitCode = 3)`);
    expect([await run.exit, run.log().at(-1)]).toEqual([3, expect.stringMatching(/^Stopped .* exit code 3$/)]);
  });

  it('names the error of a function that fails after a signal', async () => {
    const run = running(
      `(rows, { signal }) => (say('began'), aborted(signal).then(() => { throw new Error('bad row'); }))`,
    );
    await signalled(run);
    expect(run.log().at(-1)).toMatch(/exit code 1: bad row$/);
  });

  it('names a function that ignores its signal', async () => {
    const run = running(`() => (say('began'), never())`, '{ drainTimeout: 50 }');
    expect(await signalled(run)).toEqual([143, ['db open', 'began', 'db closed']]);
    expect(run.log()).toContainEqual(expect.stringMatching(/exit code 143: the script$/));
  });

  it('does not exit with 0 if other code stops the app first', async () => {
    const run = script(`${APP}; tidewell.runScript(AppModule, { inject: [Lifecycle], run: (app) => app.shutdown() })`);
    expect([await run.exit, run.log().at(-1)]).toEqual([1, expect.stringContaining('before the end of the script')]);
  });

  it.each([
    ['the start', `onStart: ({}, { signal }) => (stay(), say('began'), aborted(signal))`, 143, ['began']],
    ['the stop', `onShutdown: () => (say('began'), sleep(1000))`, 0, ['ran', 'began']],
  ])('tells whether the function has run after a signal during %s', async (_, hook, code, lines) => {
    const run = script(
      `${APP}; tidewell.runScript(root(part('slow', [], { ${hook} })), { inject: ['slow'], run: () => say('ran') })`,
    );
    expect(await signalled(run)).toEqual([code, lines]);
  });

  it("binds none of its providers' ports, and opens none of their intakes", async () => {
    const taken = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void taken.close());
    await once(taken, 'listening');
    const { port } = taken.address() as AddressInfo;
    const run = script(`
      const at = { port: ${port}, host: '127.0.0.1' };
      const useFactory = async (servers, { intakes }) => {
        for (const closeOn of ['drain', 'listeners']) intakes.add({ name: closeOn, closeOn, open: () => say('opened'), close() {} });
        const fastify = require('fastify')().addHook('onClose', async () => say('fastify closed'));
        return [
          await servers.listen(require('http').createServer(), at),
          await require('tidewell/fastify').serveFastify(servers, fastify, at),
          await require('tidewell/grpc').serveGrpc(servers, new (require('@grpc/grpc-js').Server)(), at),
        ];
      };
      tidewell.runScript(root({ provide: 'web', inject: [Servers, Lifecycle], useFactory }), { inject: ['web'], run: (all) => say(all.map(({ port }) => port).join()) })`);
    expect([await run.exit, run.lines()]).toEqual([0, [`${port},${port},${port}`, 'fastify closed']]);
  });

  it('pauses a BullMQ worker that a provider has made by hand', async () => {
    const connection = { host: '127.0.0.1', port: (await restartableRedis()).port };
    const queue = new Queue('mails', { connection });
    const run = script(`
      class Mails { worker = new (require('bullmq').Worker)('mails', async () => say('taken'), { connection: ${JSON.stringify(connection)} }); }
      const run = async (mails, { signal }) => { say('began'); await require('events').once(signal, 'abort'); };
      tidewell.runScript(root(Mails), { inject: [Mails], run })`);
    await run.said('began');
    await queue.add('welcome', {});
    await sleep(500);
    expect([await signalled(run), await queue.getWaitingCount()]).toEqual([[143, ['began']], 1]);
    await queue.close();
  });

  it.each([
    [`{ inject: ['nothing'], run() {} }`, 'Script(?) needs nothing as parameter 1'],
    [`{ inject: [Rows] }`, 'Option "run" of the script of runScript() is undefined'],
    [
      `{ inject: [Lifecycle], run: (app) => app.waitFor('started', { provider: 'web' }) }`,
      'Add it to the inject list of runScript()',
    ],
  ])('explains the mistake in %s', async (given, message) => {
    const run = script(`${APP}; tidewell.runScript(AppModule, ${given})`);
    expect([await run.exit, run.lines(), run.stderr]).toEqual([1, [], expect.stringContaining(message)]);
  });
});

it.each([
  ['listens on nothing', `'none'`, '', 143],
  [
    'has a server',
    `'none'`,
    `await app.servers.listen(require('http').createServer(), { port: 0, host: '127.0.0.1' })`,
    0,
  ],
  ['has a server of its own', `'none'`, `require('http').createServer().listen(0, '127.0.0.1'); await sleep(20)`, 0],
  ['may take work', 'undefined', '', 0],
])('gives the exit code of a script or a service to an app under bootstrap that %s', async (_, only, then, code) => {
  const run = script(
    `bootstrap(root(), { intakes: { only: ${only} } }).then(async (app) => { stay(); ${then}; say('began'); })`,
  );
  expect(await signalled(run)).toEqual([code, ['began']]);
});
