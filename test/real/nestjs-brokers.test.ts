import { randomUUID } from 'node:crypto';
import * as bull from '@nestjs/bull';
import * as bullmq from '@nestjs/bullmq';
import { Inject, Injectable } from '@nestjs/common';
import { Transport } from '@nestjs/microservices';
import { connect } from 'amqplib';
import Bull from 'bull';
import { Queue } from 'bullmq';
import { Lifecycle, ReadinessProbe } from 'tidewell';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { CLEAN, compile, Database } from '../adapters/nestjs/support.js';
import { clientOf, Prices, transportRules } from '../adapters/nestjs/transport-rules.js';
import { sleep } from '../support/index.js';
import { mosquitto, nats, rabbitMq, redis, restartableRedis } from './services.js';

const host = '127.0.0.1';

describe('Redis', () => {
  transportRules(async () => ({ transport: Transport.REDIS, options: { host, port: await redis() } }));
});

it('runs the last shutdown methods when Redis has died under a reply', async () => {
  @Injectable()
  class Pool {
    constructor(readonly db: Database) {}
    onApplicationShutdown() {
      this.db.story.push('pool closed');
    }
  }
  const broker = await restartableRedis();
  const transport = {
    transport: Transport.REDIS,
    options: { host, port: broker.port, retryAttempts: 20, retryDelay: 50 },
  };
  const { module, db } = await compile({ controllers: [Prices], providers: [Pool] });
  const app = module.createNestMicroservice(transport as any);
  await app.listen();
  const client = clientOf({ ...transport, options: { host, port: broker.port } });
  const asking = client.send('price', 'message').subscribe();
  await db.saw('message began');
  // The client of Nest 11 leaves a rejection unhandled if it loses its broker while it waits.
  asking.unsubscribe();
  await Promise.resolve(client.close());
  await broker.stop();
  await app.close();
  expect(db.story).toEqual(['message began', 'message done', 'pool closed', 'closed']);
});

describe('NATS', () => {
  transportRules(async () => ({ transport: Transport.NATS, options: { servers: [`nats://${host}:${await nats()}`] } }));
});

describe('MQTT', () => {
  transportRules(async () => ({ transport: Transport.MQTT, options: { url: `mqtt://${host}:${await mosquitto()}` } }));
});

describe('RabbitMQ', () => {
  let server: Awaited<ReturnType<typeof rabbitMq>>;
  beforeAll(async () => void (server = await rabbitMq()));
  afterAll(() => server?.stop());
  transportRules(async () => ({
    transport: Transport.RMQ,
    options: { urls: [`amqp://${host}:${server.port}`], queue: randomUUID() },
  }));

  it('fails the start if the broker refuses the consumer', async () => {
    const url = `amqp://${host}:${server.port}`;
    const connection = await connect(url);
    onTestFinished(() => connection.close());
    const channel = await connection.createChannel();
    await channel.assertQueue('taken', { durable: true });
    await channel.consume('taken', () => undefined, { exclusive: true });
    const { module, db } = await compile({ controllers: [Prices] });
    const options = { urls: [url], queue: 'taken', queueOptions: { durable: true } };
    const app = module.createNestMicroservice({ transport: Transport.RMQ, options, logger: false } as any);
    await expect(app.listen()).rejects.toThrow(/RabbitMQ refused the consumer of the queue taken: .*ACCESS.REFUSED/);
    expect(db.story).toEqual(['closed']);
  });
});

@Injectable()
class Mail {
  constructor(
    readonly db: Database,
    @Inject('BullQueue_mail') readonly queue: any,
  ) {}
  onModuleInit() {
    return this.db.work('init', 200);
  }
  async send() {
    await this.db.work('job', 400);
    await this.queue.add('send', {});
  }
}

@bullmq.Processor('mail')
class NewProcessor extends bullmq.WorkerHost {
  constructor(readonly mail: Mail) {
    super();
  }
  process() {
    return this.mail.send();
  }
  @bullmq.OnWorkerEvent('completed') completed() {
    return this.mail.db.work('listener', 100);
  }
}

@bull.Processor('mail')
class OldProcessor {
  constructor(readonly mail: Mail) {}
  @bull.Process('send') process() {
    return this.mail.send();
  }
  @bull.OnQueueCompleted() completed() {
    return this.mail.db.work('listener', 100);
  }
}

it.each([
  ['BullMQ', bullmq.BullModule, 'connection', NewProcessor, (connection) => new Queue('mail', { connection })],
  ['Bull', bull.BullModule, 'redis', OldProcessor, (connection) => new Bull('mail', { redis: connection })],
] as any[])(
  '%s begins after the init hooks, finishes and names its job, queues the follow-up, and leaves the rest',
  async (_, BullModule, key, Processor, open) => {
    const connection = { host, port: await redis() };
    const queue = open(connection);
    onTestFinished(() => queue.close());
    for (let job = 0; job < 3; job++) await queue.add('send', {});
    const imports = [BullModule.forRoot({ [key]: connection }), BullModule.registerQueue({ name: 'mail' })];
    const { module, db, seen } = await compile({ imports, providers: [Mail, Processor] }, { slowHookAfter: 100 });
    await module.init();
    await db.saw('job began');
    await module.close();
    expect(db.story.join(', ')).toBe(
      'init began, init done, job began, job done, listener began, listener done, closed',
    );
    expect(await queue.getJobCounts()).toMatchObject({ completed: 1, waiting: 3, active: 0, failed: 0 });
    expect(seen).toMatchObject({ ...CLEAN, slow: ['job send of the queue mail'] });
  },
);

describe.each([
  ['BullMQ', bullmq.BullModule, 'connection', (type) => bullmq.Processor('mail')(type)],
  [
    'Bull',
    bull.BullModule,
    'redis',
    (type) => (
      bull.Processor('mail')(type),
      bull.Process('send')(type.prototype, 'process', { value: type.prototype.process })
    ),
  ],
] as any[])('%s under a hold', (_, BullModule, key, mark) => {
  async function consumer(work: () => unknown, options = {}) {
    const server = await restartableRedis();
    class Sender extends bullmq.WorkerHost {
      async process() {
        await work();
      }
    }
    mark(Sender);
    const imports = [
      BullModule.forRoot({ [key]: { host, port: server.port } }),
      BullModule.registerQueue({ name: 'mail' }),
    ];
    const database = { provide: 'db', useFactory: () => new Probed() };
    Inject('db')(Sender, undefined, 0);
    const { module, seen } = await compile({ imports, providers: [Sender, database] }, options);
    const queue = module.get('BullQueue_mail').on('error', () => undefined);
    await module.init();
    const counts = () => expect.poll(() => queue.getJobCounts(), { timeout: 30_000 });
    return { module, seen, server, queue, counts, intake: module.get(Lifecycle).intakes.get('queue:mail') };
  }

  class Probed {
    isUp = true;
    @ReadinessProbe ping() {
      return this.isUp;
    }
  }

  it('leaves a job in the queue, and takes it afterwards, though Redis was away as the hold began', async () => {
    const { module, seen, server, queue, counts, intake } = await consumer(() => undefined);
    await sleep(200).then(server.stop);
    await intake.pause();
    await sleep(300).then(server.start);
    await queue.add('send', {});
    await sleep(1500);
    await counts().toMatchObject({ active: 0, completed: 0, failed: 0 });
    intake.resume();
    await counts().toMatchObject({ completed: 1 });
    await module.close();
    expect(seen).toMatchObject(CLEAN);
  });

  it('finds an outage by the first job that fails', async () => {
    const rules = { 'queue:*': { pauseWhileDown: true } };
    const { module, queue, counts, intake } = await consumer(() => db.isUp || Promise.reject(new Error('down')), {
      intakes: { rules },
    });
    const db = Object.assign(module.get('db'), { isUp: false });
    await queue.addBulk(Array.from({ length: 30 }, () => ({ name: 'send', data: {}, opts: { attempts: 2 } })));
    await expect.poll(() => intake.heldBy, { timeout: 30_000 }).toEqual(['outage']);
    await sleep(1500).then(() => (db.isUp = true));
    await counts().toMatchObject({ completed: 30, failed: 0 });
  });
});
