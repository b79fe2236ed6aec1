import { MikroORM } from '@mikro-orm/postgresql';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Inject } from '@nestjs/common';
import { EventPattern, Transport } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { Kafka, Partitioners } from 'kafkajs';
import mongoose from 'mongoose';
import { Pool } from 'pg';
import { createClient } from 'redis';
import { Sequelize } from 'sequelize';
import { Health, Lifecycle } from 'tidewell';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile, Database } from '../adapters/nestjs/support.js';
import { Prices } from '../adapters/nestjs/transport-rules.js';
import { sleep, started, until } from '../support/index.js';
import { nest } from './nest.js';
import { hasMongoDb, kafka, natsServer, postgres, restartableMongoDb, restartableRedis } from './services.js';

const host = '127.0.0.1';
const ignore = () => undefined;
const statusOf = (health: Health) => expect.poll(async () => (await health.readiness()).status, { timeout: 40_000 });

describe('a discovered probe', () => {
  const mikroOrm = (clientUrl) =>
    MikroORM.init({ clientUrl, discovery: { warnWhenNoEntities: false }, pool: { max: 2 } });
  const STORES: [string, () => Promise<any>, (server: any) => unknown, ((store: any) => unknown)?][] = [
    [
      'pg',
      postgres,
      ({ url }) => new Pool({ connectionString: url, max: 2 }).on('error', ignore),
      (pool) => pool.query(BUSY),
    ],
    [
      'TypeORM',
      postgres,
      ({ url }) => new DataSource({ type: 'postgres', url, poolSize: 2 }).initialize(),
      (source) => source.query(BUSY),
    ],
    [
      'Sequelize',
      postgres,
      ({ url }) => new Sequelize(url, { logging: false, pool: { max: 2 } }),
      (orm) => orm.query(BUSY),
    ],
    ['MikroORM', postgres, ({ url }) => mikroOrm(url), (orm) => orm.em.execute(BUSY)],
    [
      'ioredis',
      restartableRedis,
      ({ port }) => new Redis({ port, host, lazyConnect: true }).on('error', ignore),
      (redis) => redis.blpop('none', 1),
    ],
    [
      'node-redis',
      restartableRedis,
      ({ port }) => createClient({ socket: { host, port } }).on('error', ignore).connect(),
      (redis) => redis.blPop('none', 1),
    ],
  ];
  const BUSY = 'select pg_sleep(1)';
  if (hasMongoDb)
    STORES.push([
      'Mongoose',
      restartableMongoDb,
      ({ port }) => mongoose.createConnection(`mongodb://${host}:${port}/shop`).asPromise(),
    ]);

  it.each(STORES)(
    'of %s is up while that is busy, and follows a restart of its server',
    async (_, serve, connect, keepBusy = ignore) => {
      const server = await serve();
      const close = (store) =>
        ['end', 'destroy', 'close', 'disconnect']
          .map((key) => store[key])
          .find(Boolean)
          .call(store);
      const store = { provide: 'STORE', useFactory: () => connect(server) };
      const app = await started([store, { provide: 'user', useFactory: (held) => ({ held }), inject: ['STORE'] }], {
        health: { discover: 'critical' },
      });
      const client = app.get('STORE');
      onTestFinished(() => void close(client));
      const work = Promise.all([1, 2, 3, 4].map(() => keepBusy(client)));
      await sleep(300);
      expect(await app.health.readiness()).toMatchObject({ status: 'ok', details: { STORE: { status: 'up' } } });
      expect(app.inspect().probes).toHaveLength(1);
      await work;
      await server.stop();
      await statusOf(app.health).toBe('error');
      await server.start();
      await statusOf(app.health).toBe('ok');
    },
  );

  it('of a transport shows that its broker is gone', async () => {
    const broker = await natsServer();
    const { module } = await compile({ controllers: [Prices] }, { health: { discover: true } });
    await module
      .createNestMicroservice({
        transport: Transport.NATS,
        options: { servers: [`nats://${host}:${broker.port}`] },
      } as any)
      .listen();
    expect(Object.keys((await module.get(Health).readiness()).info)).toEqual(['transport:nats']);
    await broker.stop();
    await statusOf(module.get(Health)).toBe('degraded');
  });

  it.each([
    ['what it would find', '[]', /^Readiness checks nothing.* health: \{ discover: true \} would probe Store.pool$/],
    [
      'that the checks of @nestjs/terminus are not run',
      `[require('@nestjs/terminus').TerminusModule]`,
      /does not run the checks of @nestjs\/terminus/,
    ],
  ])('that is not asked for has the start say %s', async (_, imports, line) => {
    const run = nest(`
      class Store { pool = new (require('pg').Pool)(); }
      const info = (_, text) => text.startsWith('Readiness') && say(text);
      await (await serve(create({ logger: { ...logger, info } }, [providing(Store), ...${imports}]))).close();`);
    expect([await run.exit, run.lines()]).toEqual([0, [expect.stringMatching(line), 'closed']]);
  });
});

/** A NestJS app with a queue of orders, whose jobs need PostgreSQL, and one of logs, whose jobs do not. */
async function shop() {
  const [database, redis] = await Promise.all([postgres(), restartableRedis()]);
  const connection = { host, port: redis.port };
  const done = { orders: 0, logs: 0 };
  @Processor('orders', { concurrency: 5 })
  class Orders extends WorkerHost {
    constructor(@Inject(DataSource) readonly source: DataSource) {
      super();
    }
    async process() {
      await this.source.query('select pg_sleep(0.05)');
      done.orders++;
    }
  }
  @Processor('logs')
  class Logs extends WorkerHost {
    async process() {
      done.logs++;
    }
  }
  const queues = BullModule.registerQueue({ name: 'orders' }, { name: 'logs' });
  const imports = [
    TypeOrmModule.forRoot({ type: 'postgres', url: database.url }),
    BullModule.forRoot({ connection }),
    queues,
  ];
  return { database, done, metadata: { imports, providers: [Orders, Logs] } };
}

const ORDERS = Array.from({ length: 200 }, () => ({ name: 'save', data: {}, opts: { attempts: 2 } }));

it('finds jobs that plain Nest fails for good while PostgreSQL is stopped for 5 s, so the trial can tell', async () => {
  const { database, done, metadata } = await shop();
  const module = await Test.createTestingModule(metadata).compile();
  onTestFinished(() => module.close());
  await module.init();
  const orders = module.get<Queue>('BullQueue_orders');
  await orders.addBulk(ORDERS);
  await until(() => done.orders >= 20);
  database.stop();
  await sleep(5000);
  database.start();
  await expect.poll(() => orders.getJobCountByTypes('waiting', 'active'), { timeout: 30_000 }).toBe(0);
  const failed = await orders.getFailedCount();
  console.log(`Plain Nest failed ${failed} of ${ORDERS.length} jobs`);
  expect(failed).toBeGreaterThan(0);
});

it('fails none of 200 jobs for good while PostgreSQL is stopped for 5 s, and a queue that does not need it goes on', async () => {
  const { database, done, metadata } = await shop();
  const options = { health: { discover: true }, intakes: { rules: { 'queue:*': { pauseWhileDown: true } } } };
  const { module, seen } = await compile(metadata, options);
  const [orders, logs] = ['orders', 'logs'].map((name) => module.get<Queue>(`BullQueue_${name}`));
  await orders.addBulk(ORDERS);
  await module.init();
  expect(Object.keys((await module.get(Health).readiness()).info).sort()).toEqual([
    'DataSource',
    'queue:logs',
    'queue:orders',
  ]);
  await until(() => done.orders >= 20);
  database.stop();
  await sleep(2000).then(() => logs.add('write', {}));
  await sleep(3000);
  expect([done.logs, module.get(Lifecycle).intakes.get('queue:orders').heldBy]).toEqual([1, ['outage']]);
  database.start();
  await until(() => done.orders === 200);
  expect(await orders.getFailedCount()).toBe(0);

  database.stop();
  await until(() => module.get(Lifecycle).intakes.get('queue:orders').state === 'held');
  await module.close();
  expect(seen).toMatchObject({ report: { exitCode: 0 }, slow: [], warnings: [] });
});

describe('Kafka', () => {
  @Controller()
  class Orders {
    constructor(readonly db: Database) {}
    @EventPattern('order') order(name: string) {
      return this.db.work(name, 0);
    }
  }

  async function consumerOf(options = {}) {
    const client = { brokers: [await kafka()], logLevel: 0 };
    const producer = new Kafka(client).producer({ createPartitioner: Partitioners.DefaultPartitioner });
    await producer.connect();
    onTestFinished(() => producer.disconnect());
    const send = (value: string) => producer.send({ topic: 'order', messages: [{ partition: 0, value }] });
    await send('first');
    const consumer = { groupId: 'shop', sessionTimeout: 6000, heartbeatInterval: 500, maxWaitTimeInMs: 200 };
    const { module, db } = await compile({ controllers: [Orders] }, options);
    const app = module.createNestMicroservice({
      transport: Transport.KAFKA,
      options: { client, consumer, subscribe: { fromBeginning: true } },
    } as any);
    await app.listen();
    const events: string[] = [];
    const member = app.unwrap<any[]>()[1];
    for (const name of ['HEARTBEAT', 'GROUP_JOIN']) member.on(member.events[name], () => events.push(name));
    return { db, send, events, intake: module.get(Lifecycle).intakes.get('transport:kafka') };
  }

  it('keeps its heartbeat while it is held for longer than its session lasts', async () => {
    const { db, send, events, intake } = await consumerOf();
    await db.saw('first done');
    await intake.pause().then(() => send('second'));
    await sleep(7000);
    expect([db.story.length, events.length > 6]).toEqual([2, true]);
    intake.resume();
    await db.saw('second done');
    expect(new Set(events)).toEqual(new Set(['HEARTBEAT']));
  });

  it('does not join its group if its role is off', async () => {
    const { db, events } = await consumerOf({ intakes: { only: 'none' } });
    await sleep(1500);
    expect([db.story, events]).toEqual([[], []]);
  });
});
