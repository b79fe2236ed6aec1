import { describe, expect, it } from 'vitest';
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

it('runs the terminate hooks of a forced exit, even behind a worker that will not end', async () => {
  const run = script(`
    class Pool { destroy() { return sleep(50).then(() => say('destroyed')); } }
    tidewell.OnTerminate(Pool.prototype, 'destroy', { value: Pool.prototype.destroy });
    bootstrap(root(Pool), { drainDelay: '10s' }).then(async ({ supervisor }) => {
      supervisor.add({ name: 'deaf', run: never });
      process.kill(process.pid);
      await sleep(600);
      process.kill(process.pid);
    });`);
  expect([await run.exit, run.lines()]).toEqual([143, ['destroyed']]);
});
