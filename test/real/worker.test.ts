import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { expect, it, onTestFinished } from 'vitest';
import { example, node } from '../support/processes.js';
import { redis, statusOf } from './services.js';

it('completes each of 1,200 jobs exactly once, with its follow-up, across repeated SIGTERMs', async () => {
  const port = await redis();
  const connection = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null });
  const [orders, receipts] = ['orders', 'receipts'].map((name) => new Queue(name, { connection }));
  onTestFinished(() => Promise.all([orders.close(), receipts.close()]).then(() => connection.disconnect()));
  await orders.addBulk(Array.from({ length: 1200 }, () => ({ name: 'order', data: {} })));

  let stops = 0;
  let duringDrains = 0;
  for (let done = 0; done < 1200; done = await orders.getCompletedCount()) {
    const run = node([example('worker/main.js')], { env: { REDIS_URL: `redis://127.0.0.1:${port}`, PORT: '0' } });
    await run.said('Ready in');
    expect(await statusOf(await run.port(), '/readyz')).toBe(200);
    await expect
      .poll(() => orders.getCompletedCount(), { timeout: 20_000, interval: 20 })
      .toBeGreaterThanOrEqual(Math.min(1200, done + 100));
    run.child.kill();
    await run.said('Stopping: SIGTERM');
    const before = await receipts.getWaitingCount();
    expect([await run.exit, await orders.getActiveCount()]).toEqual([0, 0]);
    duringDrains += (await receipts.getWaitingCount()) - before;
    stops++;
  }

  console.log(`${stops} SIGTERMs, ${duringDrains} follow-ups sent during a drain`);
  expect([stops >= 5, duringDrains > 0]).toEqual([true, true]);
  expect(await connection.hvals('fulfilled')).toEqual(Array(1200).fill('1'));
  expect(await orders.getJobCounts('completed', 'failed', 'waiting', 'active')).toMatchObject({
    completed: 1200,
    failed: 0,
    waiting: 0,
    active: 0,
  });
  expect((await orders.getCompleted()).filter((job) => job.attemptsStarted !== 1 || job.stalledCounter > 0)).toEqual(
    [],
  );
  expect(await receipts.getWaitingCount()).toBe(1200);
});
