import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { childProcess } from 'tidewell';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { boom, errorOf, outcomes, started, terminateApps, throwing, until } from '../../support/index.js';
import { isRunning } from '../../support/processes.js';

/** Runs a Node program as a child, which is ready once it has printed a line. */
function child(source: string, lines: string[], options = {}, ...args: string[]) {
  const onSpawn = ({ stdout }) =>
    once(
      stdout.on('data', (chunk) => lines.push(...String(chunk).trim().split('\n'))),
      'data',
    );
  return childProcess(process.execPath, ['-e', source, ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
    onSpawn,
    ...options,
  });
}

// Ending them within the test, not after it, lets Stryker tell which test covers that.
afterEach(() => Promise.all(terminateApps()));

const STUBBORN = `process.on('SIGTERM', () => {}); console.log(process.pid); setTimeout(() => {}, 60_000)`;
const PARENT = `require('child_process').spawn(process.execPath, ['-e', ${JSON.stringify(STUBBORN)}], { stdio: 'inherit' })`;

it('sends SIGTERM, awaits the real exit, and passes arguments as text', async () => {
  const [app, lines] = [await started([]), [] as string[]];
  const source = `process.on('SIGTERM', () => setTimeout(() => { console.log('saved'); process.exit(); }, 100)); console.log(process.argv[1]); setTimeout(() => {}, 60_000)`;
  await app.supervisor
    .add({ name: 'c', run: child(source, lines, {}, '$HOME; `id`'), readyTimeout: '30s' })
    .waitFor('running');
  expect([outcomes(await app.stop()), lines]).toEqual([['c ok'], ['$HOME; `id`', 'saved']]);
});

it.each([
  ['a child', STUBBORN, { timeout: 200 }, {}],
  ['a child, by its own timeout', STUBBORN, {}, { timeout: 200 }],
  ['a grandchild', PARENT, { timeout: 200 }, {}],
])('kills %s that ignores SIGTERM', async (_, source, worker, own) => {
  const [app, lines] = [await started([]), [] as string[]];
  await app.supervisor
    .add({ name: 'c', run: child(source, lines, own), readyTimeout: '30s', ...worker })
    .waitFor('running');
  expect([outcomes(await app.stop()), isRunning(Number(lines[0]))]).toEqual([['c timeout'], false]);
});

it('gives a restarted child the same resume id and its last exit code', async () => {
  const [app, lines] = [await started([]), [] as string[]];
  const source = `const { LIFECYCLE_RESUME_ID: id, LIFECYCLE_PREV_EXIT: last } = process.env; console.log(id, last); last ? process.kill(process.pid, 'SIGKILL') : (process.exitCode = 7)`;
  const worker = app.supervisor.add({
    name: 'c',
    run: child(source, lines),
    maxRestarts: 2,
    backoff: { max: 1 },
    critical: false,
  });
  await worker.waitFor('failed').then(() => until(() => lines[2]));
  const [id] = lines[0].split(' ');
  expect([id.length, lines]).toEqual([36, [`${id} undefined`, `${id} 7`, `${id} 137`]]);
});

it('explains a missing command, and refuses a shell', async () => {
  const worker = (await started([])).supervisor.add({
    name: 'c',
    run: childProcess('no-such-command --flag'),
    restart: 'never',
  });
  await worker.waitFor('failed');
  expect(worker.lastError).toMatchObject({
    code: 'TIDEWELL_CHILD_FAILED',
    message: expect.stringContaining("'no-such-command --flag' cannot be started: it was not found"),
  });
  expect(errorOf(() => childProcess('ls', [], { shell: true } as any)).message).toContain("no option 'shell'");
});

it('supervises a worker thread, and kills one that spins', async () => {
  const app = await started([]);
  const exits: number[] = [];
  const thread = (name, source) =>
    app.supervisor.add({
      name,
      timeout: name === 'spins' ? 100 : '30s',
      run: {
        start: ({ attempt }) => new Worker(`if (${attempt} === 1) throw new Error('first'); ${source}`, { eval: true }),
        wait: async (worker) => exits.push((await once(worker, 'exit'))[0]),
        stop: (worker) => worker.postMessage('stop'),
        kill: (worker) => worker.terminate(),
      },
    });
  const threads = [
    thread('polite', `require('worker_threads').parentPort.once('message', () => process.exit(5))`),
    thread('spins', 'for (;;);'),
  ];
  await until(() => threads.every(({ restarts }) => restarts === 1));
  expect(outcomes(await app.stop()).sort()).toEqual(['polite ok', 'spins timeout']);
  expect([exits.length, exits.includes(5)]).toEqual([2, true]);
});

const run = async (source: string, options = {}, worker = {}) => {
  const app = await started([]);
  const handle = app.supervisor.add({
    name: 'c',
    run: childProcess(process.execPath, ['-e', source], options),
    restart: 'never',
    critical: false,
    ...worker,
  });
  return { app, handle };
};

it.each([
  ['process.exit(3)', 'exited with code 3.', 3],
  ['process.kill(process.pid)', 'was killed by SIGTERM.', 143],
])('says how a child ended that was not asked to: %s', async (source, how, exitCode) => {
  const { handle } = await run(source);
  await handle.waitFor('failed');
  expect(handle.lastError).toMatchObject({
    code: 'TIDEWELL_CHILD_FAILED',
    message: expect.stringContaining(how),
    exitCode,
  });
});

it.each([[{}], [{ killSignal: 'SIGUSR2' }], [{ killSignal: 2 }]])(
  'takes a death by its own kill signal as a clean end: %o',
  async (options) => {
    const { app, handle } = await run('setTimeout(() => {}, 60_000)', options);
    expect([handle.state, outcomes(await app.stop())]).toEqual(['running', ['c ok']]);
  },
);

it('reports a child that exits badly when it is asked to end', async () => {
  const app = await started([]);
  const source = `process.on('SIGTERM', () => process.exit(4)); console.log('up'); setTimeout(() => {}, 60_000)`;
  const handle = app.supervisor.add({ name: 'c', run: child(source, []) });
  expect(handle.state).toBe('starting');
  await handle.waitFor('running');
  expect((await app.stop()).errors).toMatchObject([{ exitCode: 4 }]);
});

it('kills a child whose onSpawn fails, and fails with that error', async () => {
  const { handle } = await run('setTimeout(() => {}, 60_000)', { onSpawn: throwing() });
  await handle.waitFor('failed');
  expect(handle.lastError).toBe(boom);
});

it('ends what a child leaves behind in its group', async () => {
  const lines: string[] = [];
  const source = `const { pid } = require('child_process').spawn('sleep', ['60']); console.log(pid); process.exit()`;
  await (await started([])).supervisor.add({ name: 'c', run: child(source, lines), once: true }).waitFor('stopped');
  expect(isRunning(Number(await until(() => lines[0])))).toBe(false);
});

it("copies a child's output to ours, all of it, unless it is given its own stdio", async () => {
  const written = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    const spy = vi
      .spyOn(process[name], 'write')
      .mockImplementation((chunk, done: any) => ((written[name] += String(chunk)), process.nextTick(done), true));
    onTestFinished(() => spy.mockRestore());
  }
  const source = `process.stdout.write('x'.repeat(200000)); process.stderr.write('done')`;
  await (await run(source)).handle.waitFor('stopped');
  await (await run(`console.log('private')`, { stdio: 'pipe' })).handle.waitFor('stopped');
  expect([written.stdout.length, written.stderr]).toEqual([200_000, 'done']);
});

it('refuses a bad command, argument or signal, and names a directory that may be missing', async () => {
  expect(errorOf(() => childProcess('')).message).toContain('The command given to childProcess()');
  expect(errorOf(() => childProcess('ls', [1 as any])).message).toContain(
    'The list of arguments of ls, entry 1, is 1. Use text.',
  );
  expect(errorOf(() => childProcess('ls', [], { killSignal: 'TERM' as any })).message).toContain(
    `"killSignal" of childProcess('ls') is 'TERM'. Use a signal.`,
  );
  const { handle } = await run('', { cwd: '/no/such/folder' });
  await handle.waitFor('failed');
  expect(handle.lastError).toMatchObject({
    message: expect.stringContaining('and the directory /no/such/folder'),
    cause: { code: 'ENOENT' },
  });
});
