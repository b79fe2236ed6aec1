import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { rolldown } from 'rolldown';
import { expect, it } from 'vitest';
import { sleep } from '../support/index.js';
import { launch, node, program, temporary } from '../support/processes.js';

const LIMITS = `{ warnAfter: 300, exitAfter: 1500 }`;
const watched = (then: string, hooks = '{}', limits = LIMITS) =>
  program(`function priceEverything() { for (;;); }
    bootstrap(root(part('db', [], ${hooks})), { watchdog: ${limits} }).then(async (app) => { stay(); await sleep(300); say('up'); ${then} });`);

it.each([
  ['a loop', 'priceEverything()', '{}', 124, /blocked for [\d.]+ s, in priceEverything \(.*main.cjs:\d+/],
  [
    'a runaway regular expression',
    `(function validate() { /^(a+)+$/.test('a'.repeat(60) + '!'); })()`,
    '{}',
    124,
    /blocked for .*validate \(.*main.cjs:\d+/,
  ],
  ['a native call', `require('child_process').spawnSync('sleep', ['20'])`, '{}', 'SIGKILL', /in a native call/],
  [
    'a chain of promises',
    '(async function poll() { for (;;) await null; })()',
    '{}',
    124,
    /in (poll|a chain of promises)/,
  ],
  [
    'a shutdown hook',
    'app.stop()',
    '{ onShutdown: () => priceEverything() }',
    124,
    /in priceEverything \(.*called by .*onShutdown/,
  ],
])('names %s that blocks the event loop, and ends the process', async (_, then, hooks, exit, line) => {
  const run = node([watched(then, hooks)]);
  expect([await run.exit, run.log().at(-1)], run.stderr).toEqual([exit, expect.stringMatching(line)]);
});

it("tells the app's own log once the event loop is free again, and ends nothing without exitAfter", async () => {
  const block = `(function report() { for (const end = Date.now() + 1500; Date.now() < end; ); })(); await sleep(500); app.stop()`;
  const run = node([watched(block, '{}', '{ warnAfter: 300 }')]);
  expect([await run.exit, run.log()]).toEqual([
    0,
    expect.arrayContaining([expect.stringMatching(/^The event loop was blocked for .* in report /)]),
  ]);
});

it('counts the time that it waits for a native call to answer', async () => {
  const run = node([watched(`require('child_process').spawnSync('sleep', ['20'])`)]);
  await run.exit;
  const lines = run.stderr
    .trim()
    .split('\n')
    .filter((line) => line.includes('blocked'))
    .map((line) => JSON.parse(line));
  const [first, second] = lines.map(({ msg }) => Number(/for ([\d.]+) s/.exec(msg)![1]));
  expect([first >= 1.3, second - first >= 1]).toEqual([true, true]);
});

it('stands down after a freeze', async () => {
  const run = node([watched('')]);
  await run.said('up');
  run.child.kill('SIGSTOP');
  await sleep(2500);
  run.child.kill('SIGCONT');
  await sleep(600);
  run.child.kill();
  expect([await run.exit, run.stderr]).toEqual([0, expect.not.stringContaining('blocked')]);
});

it('stands down under a debugger', async () => {
  const run = node([
    '--inspect=127.0.0.1:0',
    watched('for (const end = Date.now() + 2500; Date.now() < end; ); app.stop()'),
  ]);
  expect([await run.exit, run.stderr]).toEqual([0, expect.not.stringContaining('blocked')]);
});

it('works in a minified bundle', async () => {
  const file = join(temporary(), 'app.cjs');
  const bundle = await rolldown({ input: watched('priceEverything()'), platform: 'node', logLevel: 'silent' });
  await bundle.write({ file, format: 'cjs', minify: true, codeSplitting: false });
  const run = node([file]);
  expect([await run.exit, run.log().at(-1)]).toEqual([124, expect.stringMatching(/app.cjs:\d+/)]);
});

const AS_PID_1 = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];

it.runIf(spawnSync('unshare', [...AS_PID_1, 'true']).status === 0)('ends the process as PID 1', async () => {
  expect(await launch('unshare', [...AS_PID_1, process.execPath, watched('priceEverything()')]).exit).toBe(124);
});
