import { describe, expect, it } from 'vitest';
import { sleep } from '../support/index.js';
import { script } from '../support/processes.js';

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
    const run = script(hooked(`{ onShutdown: () => sleep(600).then(() => say('hung')).then(never) }`, options));
    for (const cue of ['up\n', 'hung\n']) await run.said(cue).then(() => run.child.kill());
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

it('runs the terminate hooks of a forced exit, even behind a worker that will not end', async () => {
  const run = script(`
    class Pool { destroy() { return sleep(50).then(() => say('destroyed')); } }
    tidewell.OnTerminate(Pool.prototype, 'destroy', { value: Pool.prototype.destroy });
    bootstrap(root(Pool), { drainDelay: '10s' }).then(async ({ supervisor }) => {
      supervisor.add({ name: 'deaf', run: never });
      process.kill(process.pid);
      await sleep(600);
      say('draining');
    });`);
  await run.said('draining\n').then(() => run.child.kill());
  expect([await run.exit, run.lines()]).toEqual([143, ['draining', 'destroyed']]);
});

describe('signals that other code listens for', () => {
  it('names the listeners once the app is ready, and is not forced by a signal that one of them raises again', async () => {
    const run = script(`
      const { kill } = process;
      process.on('SIGINT', () => {});
      const api = part('api', ['db'], {
        onStart: () => process.once('SIGTERM', function closeThenRaise() { sleep(600).then(() => kill(process.pid)); }),
        onShutdown: () => sleep(800),
      });
      bootstrap(root(${DB}, api));`);
    await run.said('Other code');
    run.child.kill();
    expect([await run.exit, run.lines()]).toEqual([0, ['db closed']]);
    expect(run.log().filter((line) => line.startsWith('Other code'))).toEqual([
      expect.stringMatching(
        /SIGTERM, SIGINT: closeThenRaise \(added at \S+main.cjs:\d+\), an anonymous function\. .*@OnShutdown/,
      ),
    ]);
  });

  it('is stopped and not forced by its own signal, even where the first would force', async () => {
    const run = script(hooked('{}', '{ forceExitOnSignalCount: 1 }', 'process.kill(process.pid)'));
    expect([await run.exit, run.lines()]).toEqual([0, ['up', 'db closed']]);
  });

  it('stops on SIGUSR2 with no delay, whatever signal-exit listens for', async () => {
    const exitHook = `require('signal-exit').onExit(() => say('exit hook'));`;
    const run = script(exitHook + hooked('{}', `{ drainDelay: '1h', shutdownTimeout: '2h' }`));
    await run.said('up\n');
    run.child.kill('SIGUSR2');
    expect([await run.exit, run.lines()]).toEqual([0, ['up', 'db closed', 'exit hook']]);
    expect(run.stderr).not.toContain('Other code');
  });

  it("leaves SIGUSR2 to the app's own listener, until that raises it again", async () => {
    const listener = `process.once('SIGUSR2', () => sleep(50).then(() => (say(app.state), process.kill(process.pid, 'SIGUSR2'))));`;
    const run = script(hooked('{}', '{}', `${listener} say('listening')`));
    await run.said('listening\n');
    run.child.kill('SIGUSR2');
    expect([await run.exit, run.lines()]).toEqual([0, ['up', 'listening', 'running', 'db closed']]);
  });
});

it.each([
  ['begins with it', 'never'],
  ['was running already', '() => { throw new Error("no"); }'],
])('gives each terminate hook its turn in a forced exit, behind one that hangs and %s', async (_, onShutdown) => {
  const run = script(`
    const provider = (name, inject, hooks) => {
      const type = { [name]: class {} }[name];
      for (const [key, value] of Object.entries(hooks)) tidewell[key](Object.assign(type.prototype, { [key]: value }), key, { value });
      tidewell.Injectable({ inject })(type);
      return type;
    };
    const Db = provider('Db', [], { OnStart: stay, OnTerminate: () => say('db terminated') });
    const Cache = provider('Cache', [Db], { OnTerminate: never });
    const Api = provider('Api', [Cache], { OnShutdown: ${onShutdown}, OnTerminate: never });
    bootstrap(root(Db, Cache, Api)).then(() => say('up'));`);
  await run.said('up\n');
  run.child.kill('SIGTERM');
  await run.said('Drained').then(() => sleep(600));
  run.child.kill('SIGTERM');
  expect([await run.exit, run.lines()]).toEqual([143, ['up', 'db terminated']]);
});
