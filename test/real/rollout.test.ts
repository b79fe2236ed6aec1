import { expect, it } from 'vitest';
import { sleep } from '../support/index.js';
import { example, freePort, node } from '../support/processes.js';
import { balancer, postgres, statusOf } from './services.js';

const SOON = { timeout: 20_000 };

async function replica(url: string, port: number, name = 'express', env = {}) {
  const run = node([example(`${name}/main.js`)], {
    env: { DATABASE_URL: url, PORT: String(port), DRAIN_DELAY: '1s', ...env },
  });
  await run.said('Ready in');
  return run;
}

/** Replaces each of three replicas three times, behind HAProxy and under load. */
async function rollOut(signal: NodeJS.Signals) {
  const database = await postgres();
  const ports = await Promise.all([0, 1, 2].map(freePort));
  const start = (index) => replica(database.url, ports[index], index === 1 ? 'fastify' : 'express');
  const replicas = await Promise.all([0, 1, 2].map(start));
  const front = await balancer(ports);

  const acknowledged: string[] = [];
  const failures: unknown[] = [];
  const exits: unknown[] = [];
  let sent = 0;
  let rolling = true;
  const clients = Array.from({ length: 24 }, async () => {
    while (rolling && sent < 200_000) {
      const seat = `s${sent++}`;
      const request = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ seat, name: 'Ada' }),
      };
      const status = await fetch(`http://127.0.0.1:${front}/bookings`, request)
        .then((reply) => reply.text().then(() => reply.status))
        .catch(String);
      if (status === 201) acknowledged.push(seat);
      else failures.push(status);
    }
  });
  try {
    for (let turn = 0; turn < 9; turn++) {
      await sleep(500);
      replicas[turn % 3].child.kill(signal);
      exits.push(await replicas[turn % 3].exit);
      replicas[turn % 3] = await start(turn % 3);
    }
  } finally {
    rolling = false;
  }
  await Promise.all(clients);
  const rows = (await database.query('select seat from bookings')).map(({ seat }) => seat);
  console.log(`${signal}: ${acknowledged.length} acknowledged, ${failures.length} failed, ${rows.length} rows`);
  return { acknowledged, failures, exits, rows };
}

it('loses nothing in a rolling deploy', async () => {
  const { acknowledged, failures, exits, rows } = await rollOut('SIGTERM');
  expect([failures, exits]).toEqual([[], Array(9).fill(0)]);
  expect(acknowledged.length).toBeGreaterThan(500);
  expect(rows.sort()).toEqual(acknowledged.sort());
});

it('loses requests when the same deploy uses SIGKILL', async () => {
  expect((await rollOut('SIGKILL')).failures.length).toBeGreaterThan(0);
});

it('stays alive and unready while PostgreSQL is down, and recovers', async () => {
  const [database, port] = [await postgres(), await freePort()];
  const run = await replica(database.url, port);
  database.stop();
  await expect.poll(() => statusOf(port, '/readyz'), SOON).toBe(503);
  expect([await statusOf(port, '/healthz'), await statusOf(port, '/bookings')]).toEqual([200, 500]);
  database.start();
  await expect.poll(() => statusOf(port, '/readyz'), SOON).toBe(200);
  expect(await statusOf(port, '/bookings')).toBe(200);
  run.child.kill();
  expect(await run.exit).toBe(0);
});

it('ends within its deadline while PostgreSQL hangs, and names the hooks', async () => {
  const [database, port] = [await postgres(), await freePort()];
  const run = await replica(database.url, port, 'express', { SHUTDOWN_TIMEOUT: '3s' });
  await database.freeze();
  run.child.kill();
  expect(await Promise.race([run.exit, sleep(4500)])).toBe(124);
  expect(run.stderr).toContain('exit code 124: BookingRepository.recordRun, Database.close');
});
