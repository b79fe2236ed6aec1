import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { sleep } from '../support/index.js';
import { script } from '../support/processes.js';

const DB = `part('db', [], { onStart: stay, onShutdown: () => say('db closed') })`;
const hooked = (hooks: string, options = '{}', then = '') =>
  `bootstrap(root(${DB}, part('api', ['db'], ${hooks})), ${options}).then((app) => { say('up'); ${then} })`;

describe('the exit', () => {
  it("cleans up after a script, which the probe port does not keep alive, and keeps the script's own exit code", async () => {
    const run = script(
      `bootstrap(root(part('db', [], { onShutdown: () => say('db closed') })), { health: { port: 0, host: '127.0.0.1' } }).then(() => sleep(20)).then(() => { say('done'); process.exitCode = 3; })`,
    );
    expect([await run.exit, run.lines()]).toEqual([3, ['done', 'db closed']]);
    expect(run.stderr).not.toContain('still open');
  });

  it.each([
    [`app.get(Lifecycle).track(sleep(5000), { name: 'an invoice' });`, 1, /cut short an invoice, db.onShutdown\./],
    ['', 1, /cut short db.onShutdown\./],
  ])("names what other code's process.exit(0) cuts during the drain: %s", async (work, code, line) => {
    const then = `${work} process.on('SIGTERM', () => setTimeout(() => process.exit(0), 50)); process.kill(process.pid)`;
    const run = script(hooked('{}', '{ drainDelay: 5000 }', then));
    expect([await run.exit, run.log().at(-1)]).toEqual([code, expect.stringMatching(line)]);
  });

  it.each([
    ['pause()', 'intake.pause()', 'intake.resume()'],
    ['suspend()', 'app.suspend()', 'app.resume()'],
  ])('does not come for a consumer that %s holds, with nothing else open', async (_, hold, release) => {
    const run = script(`bootstrap(root()).then(async (app) => {
      const intake = app.lifecycle.intakes.add({ name: 'orders', open: () => say('open'), close: () => say('close') });
      await sleep(1).then(() => ${hold});
      setTimeout(() => ${release}, 1500).unref();
    })`);
    expect([await run.exit, run.lines()]).toEqual([0, ['open', 'close', 'open', 'close']]);
  });

  it('finds no timer of its own still open, after a signal to a process that is held', async () => {
    const run = script(`bootstrap(root()).then(async (app) => {
      await app.lifecycle.intakes.add({ name: 'orders' }).pause();
      setTimeout(() => process.kill(process.pid), 200).unref();
    })`);
    expect([await run.exit, run.log().at(-1)]).toEqual([0, expect.stringMatching(/^Stopped cleanly/)]);
  });

  it('leaves the code of such an exit as it is, if that cuts nothing', async () => {
    const run = script(
      `bootstrap(root(), { drainDelay: 5000 }).then((app) => { app.stop(); setTimeout(process.exit, 50) })`,
    );
    expect([await run.exit, run.log().at(-1)]).toEqual([
      0,
      'Other code called process.exit() before the stop was over',
    ]);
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

  it('does not name a socket that its hook has ended', async () => {
    const database = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
    onTestFinished(() => void database.close());
    await once(database, 'listening');
    const connect = `require('net').connect(${(database.address() as AddressInfo).port}, '127.0.0.1').resume()`;
    const run = script(
      `bootstrap(root({ provide: 'db', useFactory: () => ${connect}, onShutdown: (socket) => socket.end('bye') })).then((app) => app.stop())`,
    );
    expect([await run.exit, run.log().at(-1)]).toEqual([0, expect.stringContaining('Stopped cleanly')]);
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

  it.each([
    ['', 'app.stop()'],
    [
      ' and it has had a child',
      `app.supervisor.add({ name: 'child', run: childProcess('sleep', ['60']) }); setTimeout(() => app.stop(), 100);`,
    ],
  ])('keeps its deadline when a pipe is stalled%s', async (_, stop) => {
    const clock = `app.lifecycle.draining.onabort = () => {
      const began = performance.now();
      process.on('exit', () => console.error('exit after ' + Math.round(performance.now() - began)));
    };`;
    const run = script(hooked(flood, '{ shutdownTimeout: 500 }', clock + stop));
    run.child.stdout!.pause();
    const ms = Number((await run.said(/exit after (\d+)\n/))[1]);
    // Without its deadline it would wait for hookTimeout, which is 10 s.
    expect(ms).toBeGreaterThanOrEqual(499);
    expect(ms).toBeLessThan(2500);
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
