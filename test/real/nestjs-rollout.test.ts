import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { Kafka, Partitioners } from 'kafkajs';
import { io } from 'socket.io-client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { sleep } from '../support/index.js';
import { example, freePort, node } from '../support/processes.js';
import { balancer, kafka, postgres, redis, statusOf } from './services.js';

const SOON = { timeout: 30_000 };

/** How many of `expected` are not in `rows` exactly once. */
function wrong(expected: string[], rows: string[]) {
  const counts = new Map<string, number>();
  for (const id of rows) counts.set(id, (counts.get(id) ?? 0) + 1);
  return expected.filter((id) => counts.get(id) !== 1).length;
}

/** The service that the shop notifies without awaiting it. It takes 1.5 s to answer. */
async function warehouse() {
  const server = createServer((_, reply) => setTimeout(() => reply.end(), 1500));
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Restarts the shop's two replicas in turn, ten times in all, under requests, jobs, sagas, ticks and messages. */
async function rollOut(main: string) {
  const [database, redisPort, ...ports] = await Promise.all([postgres(), redis(), freePort(), freePort()]);
  const [broker, WAREHOUSE_URL] = [await kafka(), await warehouse()];
  const start = async (port: number) => {
    const env = { DATABASE_URL: database.url, REDIS_URL: `redis://127.0.0.1:${redisPort}`, DRAIN_DELAY: '700' };
    // Each replica has a topic to itself, as the mock cluster does not rebalance reliably.
    const run = node([main], {
      env: { ...env, WAREHOUSE_URL, PORT: String(port), KAFKA_BROKER: broker, KAFKA_TOPIC: `to-${port}` },
    });
    await vi.waitUntil(async () => (await statusOf(port, '/readyz')) === 200, SOON);
    return run;
  };
  const replicas = [await start(ports[0]), await start(ports[1])];
  const url = `http://127.0.0.1:${await balancer(ports)}`;

  let rolling = true;
  let sent = 0;
  let failedRequests = 0;
  const [orders, answers, exits] = [[] as string[], [] as string[], [] as unknown[]];
  const buyers = Array.from({ length: 8 }, async () => {
    while (rolling && sent < 100_000) {
      const id = String(sent++);
      const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ id }) };
      const status = await fetch(`${url}/orders`, request).then(
        (reply) => reply.text().then(() => reply.status),
        String,
      );
      if (status === 201) orders.push(id);
      else failedRequests++;
      await sleep(40);
    }
  });
  const producer = new Kafka({ brokers: [broker], logLevel: 0 }).producer({
    createPartitioner: Partitioners.DefaultPartitioner,
  });
  await producer.connect();
  const payments: string[] = [];
  const payers = ports.map(async (port) => {
    while (rolling && sent < 100_000) {
      const value = String(sent++);
      await producer.send({ topic: `to-${port}`, messages: [{ value }] });
      payments.push(value);
      await sleep(150);
    }
  });
  const options = { transports: ['websocket'], forceNew: true, reconnectionDelay: 50, reconnectionDelayMax: 200 };
  const sockets = Array.from({ length: 8 }, () => io(url, options));
  onTestFinished(() => sockets.forEach((socket) => socket.close()));
  const askers = sockets.map(async (socket) => {
    while (rolling && sent < 100_000) {
      const id = String(sent++);
      if (
        await socket
          .timeout(5000)
          .emitWithAck('ask', id)
          .catch(() => false)
      )
        answers.push(id);
    }
  });
  try {
    for (let turn = 0; turn < 10; turn++) {
      await sleep(600);
      replicas[turn % 2].child.kill();
      exits.push(await replicas[turn % 2].exit);
      replicas[turn % 2] = await start(ports[turn % 2]);
    }
  } finally {
    rolling = false;
  }
  await Promise.all([...buyers, ...askers, ...payers]);
  await producer.disconnect();

  const queue = new Queue('receipts', { connection: { host: '127.0.0.1', port: redisPort } });
  onTestFinished(() => queue.close());
  await vi.waitUntil(async () => (await queue.getJobCountByTypes('waiting', 'active')) === 0, { timeout: 90_000 });
  const rowsOf = async (kind: string) =>
    (await database.query(`select id from ledger where kind = '${kind}'`)).map(({ id }) => id as string);
  await vi.waitUntil(async () => new Set(await rowsOf('payment')).size >= payments.length, SOON).catch(() => undefined);
  const [questions, counts] = [await rowsOf('question'), await rowsOf('count begun')];
  // The last of those is still running.
  await sleep(2500);
  const answered = await rowsOf('answer');
  const result = {
    done: { orders: orders.length, answers: answers.length, counts: counts.length, payments: payments.length },
    lost: {
      failedRequests,
      orders: wrong(orders, await rowsOf('order')),
      receipts: wrong(orders, await rowsOf('receipt')),
      shipments: wrong(orders, await rowsOf('shipment')),
      notices: wrong(orders, await rowsOf('notice')),
      payments: wrong(payments, await rowsOf('payment')),
      halfCounts: wrong(counts, await rowsOf('count ended')),
      halfMessages: wrong(questions, answered),
      unacknowledged: wrong(answered, answers),
      socketsGone: sockets.filter((socket) => !socket.connected).length,
    },
    exits,
  };
  console.log(main, JSON.stringify(result));
  expect(payments.length).toBeGreaterThan(50);
  expect(Math.min(result.done.orders / 500, result.done.answers / 200, result.done.counts / 20)).toBeGreaterThan(1);
  return result;
}

it('loses no request, job, saga, tick, message or un-awaited call of the NestJS example in ten restarts', async () => {
  const { lost, exits } = await rollOut(example('nestjs/main.js'));
  expect(Object.entries(lost).filter(([, count]) => count > 0)).toEqual([]);
  expect(exits).toEqual(Array(10).fill(0));
});

it('finds work that the same app loses on plain Nest, so the trial can tell', async () => {
  const { lost } = await rollOut(join(import.meta.dirname, 'plain-nest.mjs'));
  expect(lost.halfCounts + lost.halfMessages + lost.shipments + lost.unacknowledged).toBeGreaterThan(0);
  expect(lost.notices).toBeGreaterThan(0);
});

it('runs the same example as an API and as two workers, of which one has the report', async () => {
  const [database, redisPort] = await Promise.all([postgres(), redis()]);
  const start = async (INTAKES: string) => {
    const port = await freePort();
    const env = { DATABASE_URL: database.url, REDIS_URL: `redis://127.0.0.1:${redisPort}`, REPORT_CRON: '* * * * * *' };
    node([example('nestjs/main.js')], { env: { ...env, INTAKES, PORT: String(port) } });
    await vi.waitUntil(async () => (await statusOf(port, '/readyz')) === 200, SOON);
    return port;
  };
  const idsOf = async (kind: string) =>
    (await database.query(`select id from ledger where kind = '${kind}'`)).map(({ id }) => id);
  const order = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"id":"a1"}' };
  await fetch(`http://127.0.0.1:${await start('none')}/orders`, order);
  await sleep(1500);
  expect([await idsOf('order'), await idsOf('receipt'), await idsOf('report'), await idsOf('count begun')]).toEqual([
    ['a1'],
    [],
    [],
    [],
  ]);

  await Promise.all([start('queue:*, schedule:*'), start('queue:*, schedule:*')]);
  await vi.waitUntil(async () => (await idsOf('report')).length >= 4, SOON);
  const reports = await idsOf('report');
  expect([await idsOf('receipt'), reports]).toEqual([['a1'], [...new Set(reports)]]);
});
