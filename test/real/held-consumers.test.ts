import { randomUUID } from 'node:crypto';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller } from '@nestjs/common';
import { Ctx, EventPattern, Transport, type RmqContext } from '@nestjs/microservices';
import { connect } from 'amqplib';
import type { Queue } from 'bullmq';
import { Kafka, Partitioners } from 'kafkajs';
import { Lifecycle } from 'tidewell';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { compile } from '../adapters/nestjs/support.js';
import { sleep, until } from '../support/index.js';
import { kafka, rabbitMq, redis } from './services.js';

describe('a held RabbitMQ consumer', () => {
  let server: Awaited<ReturnType<typeof rabbitMq>>;
  beforeAll(async () => void (server = await rabbitMq()));
  afterAll(() => server?.stop());

  /** Consumes a backlog, and is held in the handler of the twentieth message. */
  async function consume(backlog: number, { noAck = true, autoDelete = false }, options = {}) {
    const url = `amqp://127.0.0.1:${server.port}`;
    const connection = await connect(url);
    onTestFinished(() => connection.close());
    const channel = await connection.createConfirmChannel();
    const queueOptions = { durable: true, autoDelete };
    const { queue } = await channel.assertQueue(randomUUID(), queueOptions);
    const send = async (count: number) => {
      for (let sent = 0; sent < count; sent++)
        channel.sendToQueue(queue, Buffer.from(JSON.stringify({ pattern: 'order', data: 'x'.repeat(500) })));
      await channel.waitForConfirms();
    };
    await send(backlog);
    const done = { handled: 0 };
    @Controller()
    class Orders {
      @EventPattern('order') take(@Ctx() context: RmqContext) {
        if (++done.handled === 20) void intake().pause();
        if (!noAck) context.getChannelRef().ack(context.getMessage());
      }
    }
    const { module, seen } = await compile({ controllers: [Orders] }, options);
    const intake = () => module.get(Lifecycle).intakes.get('transport:rabbitmq');
    await module
      .createNestMicroservice({ transport: Transport.RMQ, options: { urls: [url], queue, noAck, queueOptions } } as any)
      .listen();
    await until(() => done.handled >= 20);
    const waiting = async () => (await channel.checkQueue(queue)).messageCount;
    return { done, seen, send, intake: intake(), waiting };
  }

  it.each([false, true])('has handled or given back every message, with noAck: %s', async (noAck) => {
    const { done, waiting, intake } = await consume(1000, { noAck });
    await expect.poll(async () => done.handled + (await waiting()), { timeout: 10_000 }).toBe(1000);
    if (!noAck) expect(await waiting()).toBeGreaterThan(0);
    intake.resume();
    await expect.poll(async () => [done.handled, await waiting()], { timeout: 10_000 }).toEqual([1000, 0]);
  });

  it('goes on if its queue would be deleted with it, and says so', async () => {
    const { done, send, seen } = await consume(20, { autoDelete: true });
    await sleep(300).then(() => send(5));
    await expect.poll(() => done.handled).toBe(25);
    expect(seen.warnings).toEqual([expect.stringMatching(/cannot be held once it has begun.*autoDelete/)]);
  });

  it('is warned of at the start if a rule may hold it and it has noAck', async () => {
    const { seen } = await consume(20, {}, { intakes: { rules: { 'transport:*': { pauseWhileDown: true } } } });
    expect(seen.warnings).toContainEqual(expect.stringMatching(/with noAck they cannot be given back/));
  });
});

describe('a held BullMQ worker', () => {
  async function held({ autorun = true, options = {}, atBootstrap = (worker): unknown => worker }) {
    const done: string[] = [];
    @Processor('mail', { autorun })
    class Mail extends WorkerHost {
      async process({ name }) {
        done.push(name);
      }
      onApplicationBootstrap() {
        void atBootstrap(this.worker);
      }
    }
    const imports = [
      BullModule.forRoot({ connection: { host: '127.0.0.1', port: await redis() } }),
      BullModule.registerQueue({ name: 'mail' }),
    ];
    const { module } = await compile({ imports, providers: [Mail] }, options);
    await module.init();
    const queue = module.get<Queue>('BullQueue_mail');
    const startsOfJob = async () => {
      const { id } = await queue.add('welcome', {});
      await sleep(700);
      return (await queue.getJob(id!))!.attemptsStarted;
    };
    return {
      done,
      startsOfJob,
      worker: module.get(Mail).worker,
      intake: module.get(Lifecycle).intakes.get('queue:mail'),
    };
  }

  it('takes no job where its role is off, although the app runs it', async () => {
    const { startsOfJob } = await held({
      autorun: false,
      options: { intakes: { only: 'none' } },
      atBootstrap: (worker) => worker.run(),
    });
    expect(await startsOfJob()).toBe(0);
  });

  it.each(['run', 'resume'])("puts the app's %s() off until the hold has ended", async (method) => {
    const { done, startsOfJob, worker, intake } = await held({ autorun: method === 'resume' });
    if (method === 'resume') await worker.pause();
    await intake.pause();
    void worker[method]();
    expect(await startsOfJob()).toBe(0);
    intake.resume();
    await expect.poll(() => done).toEqual(['welcome']);
  });

  it.each(['before', 'during'])('keeps a pause that the app set %s the hold', async (when) => {
    const { done, startsOfJob, worker, intake } = await held({});
    if (when === 'before') await worker.pause(true);
    await intake.pause();
    if (when === 'during') await worker.pause(true);
    intake.resume();
    await sleep(100);
    expect(worker.isPaused()).toBe(true);
    await worker.resume();
    await startsOfJob();
    expect(done).toEqual(['welcome']);
  });
});

it("keeps the app's own pauses of a Kafka consumer, from before and during a hold", async () => {
  const client = { brokers: [await kafka()], logLevel: 0 };
  const producer = new Kafka(client).producer({ createPartitioner: Partitioners.DefaultPartitioner });
  await producer.connect();
  await producer.send({ topic: 'order', messages: [{ value: 'first' }] });
  await producer.disconnect();
  @Controller()
  class Orders {
    @EventPattern('order') order() {}
  }
  const { module } = await compile({ controllers: [Orders] });
  const consumer = { groupId: 'shop', sessionTimeout: 6000, maxWaitTimeInMs: 200 };
  const app = module.createNestMicroservice({ transport: Transport.KAFKA, options: { client, consumer } } as any);
  await app.listen();
  const member = app.unwrap<any[]>()[1];
  const intake = module.get(Lifecycle).intakes.get('transport:kafka');
  member.pause([{ topic: 'order', partitions: [0, 1] }]);
  await intake.pause();
  member.pause([{ topic: 'order', partitions: [2] }]);
  member.resume([{ topic: 'order', partitions: [1] }]);
  const during = member.paused();
  intake.resume();
  await until(() => intake.state === 'open');
  expect([during, member.paused()]).toEqual([
    [{ topic: 'order', partitions: [0, 1, 2, 3] }],
    [{ topic: 'order', partitions: [0, 2] }],
  ]);
});
