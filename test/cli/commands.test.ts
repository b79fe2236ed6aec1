import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { freePort, node, program, temporary, tidewell } from '../support/processes.js';

const SOUND = `exports.AppModule = root(
  { provide: 'db', useFactory: () => say('constructed'), onStart: () => sleep(20), onShutdown: { order: 5, run() {} } },
  part('plain', ['db']), part('api', ['plain'], { onStart() {}, onShutdown() {} }))`;

it('checks and draws a module without constructing anything', async () => {
  const file = program(SOUND);
  const [check, mermaid, dot] = await Promise.all([
    tidewell('check', file),
    tidewell('graph', file),
    tidewell('graph', file, '--format', 'dot', '--json'),
  ]);
  expect(check).toEqual({
    code: 0,
    err: '',
    out: 'The wiring is sound: 4 providers.\n\nStart:\n  db.onStart\n  api.onStart, after db\n\nStop:\n  api.onShutdown\n  db.onShutdown, order 5, after api\n',
  });
  expect([mermaid.out.includes('p2 --> p1'), JSON.parse(dot.out).diagram.includes('p2 -> p1'), mermaid.err]).toEqual([
    true,
    true,
    '',
  ]);
});

it('plans the workers, and as many hooks of each phase as the log counts', async () => {
  const file = program(`
    class Jobs { open() {} warm() {} quiet() {} close() {} sweep() {} }
    const marks = { open: tidewell.OnStart, warm: tidewell.OnReady, quiet: tidewell.OnDrain, close: tidewell.OnShutdown, sweep: tidewell.Every('1h') };
    for (const [key, mark] of Object.entries(marks)) mark(Jobs.prototype, key, { value: Jobs.prototype[key] });
    exports.AppModule = root(Jobs, part('db', [], { onStart() {} }));
    if (require.main === module) bootstrap(exports.AppModule).then((app) => app.stop());`);
  const run = node([file]);
  const [{ out }] = await Promise.all([tidewell('check', file, '--json'), run.exit]);
  const { start, workers, ready, drain, stop } = JSON.parse(out);
  const totals = ['start', 'launch', 'ready', 'drain', 'shutdown'].map((phase) =>
    Number(new RegExp(`"${phase} \\(1/(\\d)`).exec(run.stderr)![1]),
  );
  expect([workers[0].hook, [start, workers, ready, drain, stop].map(({ length }) => length)]).toEqual([
    'Jobs.sweep',
    totals,
  ]);
});

it('exits 1 with every wiring mistake', async () => {
  const { code, out } = await tidewell(
    'check',
    program(`exports.Other = root(part('a', ['x']), part('b', ['b']))`),
    '--json',
  );
  expect([code, JSON.parse(out).errors.map((error) => error.code)]).toEqual([
    1,
    ['TIDEWELL_MISSING_PROVIDER', 'TIDEWELL_CYCLE'],
  ]);
});

it("profiles an app, keeping the app's own output out of the result, and shows a failed start too", async () => {
  const page = join(temporary(), 'timeline.html');
  const [good, hung] = await Promise.all([
    tidewell('profile', program(SOUND), '--json', '--html', page),
    tidewell(
      'profile',
      program(
        `exports.AppModule = root(part('stuck', [], { onStart: (_, { signal }) => require('events').once(signal, 'abort') }))`,
      ),
      '--timeout',
      '50ms',
    ),
  ]);
  expect([good.code, good.err, readFileSync(page, 'utf8').includes('api.onShutdown')]).toEqual([
    0,
    'constructed\n',
    true,
  ]);
  expect(JSON.parse(good.out).timeline[0].rows).toContainEqual(
    expect.objectContaining({ name: 'db.onStart', critical: true }),
  );
  expect([hung.code, hung.out]).toEqual([1, expect.stringContaining('waiting for stuck.onStart')]);
});

it('has help, and gives one line for each mistake', async () => {
  expect(await tidewell('drill', '--help')).toMatchObject({ code: 0, out: expect.stringContaining('--clients') });
  const cases = [
    [['frobnicate'], 'There is no command'],
    [['check', '--nope'], "Unknown option '--nope'"],
    [['check', 'missing.js'], 'does not exist'],
    [['check', program('exports.a = 1')], 'exports no class'],
    [
      ['check', program(`void bootstrap(root({ provide: 'a', useFactory: () => say('constructed') }))`)],
      'calls bootstrap()',
    ],
    [['drill', '--url', 'http://example.invalid/', '--', 'true'], 'loopback'],
    [['drill', '--url', 'http://127.0.0.1.invalid/', '--', 'true'], 'loopback'],
    [['drill', '--url', 'http://127.0.0.1:1/', '--ready-path', '//example.invalid', '--', 'true'], 'loopback'],
    [['drill', '--url', `http://127.0.0.1:${await freePort()}/`, '--', 'no-such-command'], 'cannot be started'],
    [['drill', '--url', `http://127.0.0.1:${await freePort()}/`, '--', 'false'], 'before it was ready'],
  ] as const;
  for (const [args, text] of cases) {
    const { code, out, err } = await tidewell(...args);
    expect([code, out, err.replace(/^Round .*\n/, '').split('\n')]).toEqual([
      1,
      '',
      [expect.stringContaining(text), ''],
    ]);
  }
});
