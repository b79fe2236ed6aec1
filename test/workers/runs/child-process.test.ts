import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { childProcess } from 'tidewell';
import { expect, it } from 'vitest';
import { errorOf, outcomes, started, until } from '../../support/index.js';
import { isRunning, script } from '../../support/processes.js';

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

const STUBBORN = `process.on('SIGTERM', () => {}); console.log(process.pid); setInterval(() => {}, 1000)`;
const PARENT = `require('child_process').spawn(process.execPath, ['-e', ${JSON.stringify(STUBBORN)}], { stdio: 'inherit' })`;

it('sends SIGTERM, awaits the real exit, and passes arguments as text', async () => {
  const [app, lines] = [await started([]), [] as string[]];
  const source = `process.on('SIGTERM', () => setTimeout(() => { console.log('saved'); process.exit(); }, 100)); console.log(process.argv[1]); setInterval(() => {}, 1000)`;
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

it('ends the whole group even when we are killed with SIGKILL', async () => {
  const run = script(
    `bootstrap(root()).then(({ supervisor }) => supervisor.add({ name: 'c', run: childProcess(process.execPath, ['-e', ${JSON.stringify(PARENT)}]) }))`,
  );
  await until(() => run.lines()[0]);
  const pid = Number(run.lines()[0]);
  expect(isRunning(pid)).toBe(true);
  run.child.kill('SIGKILL');
  await until(() => !isRunning(pid));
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

it('keeps a process with only a worker alive, and lets a finished job exit', async () => {
  const add = (worker) =>
    `bootstrap(root(part('db', [], { onShutdown: () => say('db closed') })), { health: { port: 0, host: '127.0.0.1' } }).then(({ supervisor }) => supervisor.add(${worker}))`;
  const job = script(add(`{ name: 'job', critical: false, run: () => sleep(50).then(() => say('done')) }`));
  const consumer = script(add(`{ name: 'consumer', run: ({ signal }) => require('events').once(signal, 'abort') }`));
  expect([await job.exit, job.lines()]).toEqual([0, ['done', 'db closed']]);
  await consumer.said('Ready');
  expect((await fetch(`http://127.0.0.1:${await consumer.port()}/readyz`)).status).toBe(200);
  consumer.child.kill();
  expect([await consumer.exit, consumer.stderr.includes('still open')]).toEqual([0, false]);
});
