import { describe, expect, it } from 'vitest';
import { node, script } from '../support/processes.js';

const DB = `part('db', [], { onStart: stay, onShutdown: () => say('db closed') })`;
const hooked = (hooks: string, options = '{}', then = '') =>
  `bootstrap(root(${DB}, part('api', ['db'], ${hooks})), ${options}).then((app) => { say('up'); ${then} })`;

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

  it('prints a mistake that nothing catches alone, also under a top-level await, and leaves a caught one to its caller', async () => {
    const miswired = `bootstrap({ module: class AppModule {}, providers: [{ provide: 'api', useExisting: 'db' }] })`;
    const awaited = node(['--input-type=module', '-e', `import { bootstrap } from 'tidewell'; await ${miswired};`]);
    const caught = script(`${miswired}.catch(({ code }) => { say(code); throw new Error('its own'); })`);
    for (const run of [script(miswired), awaited]) {
      expect([await run.exit, run.stderr]).toEqual([
        1,
        expect.stringMatching(/^TIDEWELL_MISSING_PROVIDER: api .*\n.*Add db .*\n$/),
      ]);
    }
    expect([await caught.exit, caught.lines(), caught.stderr]).toEqual([
      1,
      ['TIDEWELL_MISSING_PROVIDER'],
      expect.stringContaining('Error: its own'),
    ]);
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
});

describe('workers and the exit code', () => {
  const add = (worker: string) =>
    script(
      `bootstrap(root(part('db', [], { onShutdown: () => say('db closed') }))).then(({ supervisor }) => supervisor.add({ name: 'w', ${worker} }))`,
    );

  it.each([
    [`once: true, run: () => sleep(20)`, 0],
    [`once: true, run() { throw new Error('bad column'); }`, 1],
    [`critical: false, restart: 'never', run() { throw new Error('bad column'); }`, 1],
    [`once: true, run: ({ signal }) => (process.kill(process.pid), require('events').once(signal, 'abort'))`, 143],
  ])('{ %s } exits %i', async (worker, code) => {
    const run = add(worker);
    expect([await run.exit, run.lines()]).toEqual([code, ['db closed']]);
    expect(run.log().at(-1)).toMatch({ 0: /cleanly/, 1: /bad column/, 143: /the job w/ }[code]!);
  });
});

describe('an app with crash listeners of its own', () => {
  const run = (listener: string, options: string, main: string) =>
    script(`${listener};
      bootstrap(root(part('db', [], { onShutdown: () => say('db closed') })), ${options}).then(async (app) => { ${main} });`);
  const REJECTS = `Promise.reject(new Error('stray')); await sleep(50); say(app.state); await app.stop()`;
  const HEARS = `process.on('unhandledRejection', () => say('heard'))`;

  it('lives on after a rejection', async () => {
    const app = run(HEARS, '{}', REJECTS);
    expect([await app.exit, app.lines()]).toEqual([0, ['heard', 'running', 'db closed']]);
  });

  it("stops after a rejection with onCrash: 'shutdown'", async () => {
    const app = run(HEARS, `{ onCrash: 'shutdown' }`, REJECTS);
    expect([await app.exit, app.lines().slice(0, 2)]).toEqual([1, ['heard', 'db closed']]);
  });

  it.each([
    ['(error) => say(error)', 1],
    ['(error) => { if (error.isFatal) process.exit(1); }', 1],
    ['(error) => { say(error); process.exit(1); }', 0],
  ])('with the exception listener %s gets %i warnings', async (listener, count) => {
    const app = run(`process.on('uncaughtException', ${listener})`, '{}', 'await app.stop()');
    await app.exit;
    expect(app.log().filter((line) => line.includes('onCrash'))).toHaveLength(count);
  });
});
