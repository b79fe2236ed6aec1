import { expect, it } from 'vitest';
import { until } from '../support/index.js';
import { isRunning, script } from '../support/processes.js';

const STUBBORN = `process.on('SIGTERM', () => {}); console.log(process.pid); setInterval(() => {}, 1000)`;
const PARENT = `require('child_process').spawn(process.execPath, ['-e', ${JSON.stringify(STUBBORN)}], { stdio: 'inherit' })`;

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
