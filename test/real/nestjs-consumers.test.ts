import { randomUUID } from 'node:crypto';
import { AmqpConnection, RabbitMQModule, RabbitSubscribe } from '@golevelup/nestjs-rabbitmq';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Injectable } from '@nestjs/common';
import { Ctx, EventPattern, Payload, Transport, type KafkaContext } from '@nestjs/microservices';
import { connect } from 'amqplib';
import { Queue, Worker } from 'bullmq';
import { Kafka, Partitioners } from 'kafkajs';
import { connectAsync } from 'mqtt';
import { Lifecycle } from 'tidewell';
import { describe, expect, it, onTestFinished } from 'vitest';
import { CLEAN, compile, Database } from '../adapters/nestjs/support.js';
import { Prices } from '../adapters/nestjs/transport-rules.js';
import { sleep, until } from '../support/index.js';
import { kafka, mosquitto, natsServer, rabbitMq, redis, restartableRedis } from './services.js';

const host = '127.0.0.1';

async function microservice(transport, controller: object, options = {}) {
  const { module, db, seen } = await compile({ controllers: [controller] }, options);
  return { app: module.createNestMicroservice(transport), db, seen };
}

describe('Kafka', () => {
  @Controller()
  class Orders {
    constructor(readonly db: Database) {}
    @EventPattern('order') async order(@Payload() name: string, @Ctx() context: KafkaContext) {
      await this.db.work(name, 400);
      const offset = String(Number(context.getMessage().offset) + 1);
      await context.getConsumer().commitOffsets([{ topic: 'order', partition: 0, offset }]);
    }
  }

  async function clusterWith(...names: string[]) {
    const client = { brokers: [await kafka()], logLevel: 0 };
    const producer = new Kafka(client).producer({ createPartitioner: Partitioners.DefaultPartitioner });
    await producer.connect();
    await producer.send({ topic: 'order', messages: names.map((value) => ({ partition: 0, value })) });
    await producer.disconnect();
    const consumer = { groupId: 'shop', sessionTimeout: 6000, maxWaitTimeInMs: 200 };
    const options = { client, consumer, subscribe: { fromBeginning: true }, run: { autoCommit: false } };
    return { transport: Transport.KAFKA, options };
  }

  it("honours a handler's own commit in the drain, so the next replica goes on behind it", async () => {
    const transport = await clusterWith('first', 'second');
    const one = await microservice(transport, Orders);
    await one.app.listen();
    await one.db.saw('first began');
    await one.app.close();
    expect(one.db.story).toEqual(['first began', 'first done', 'closed']);
    expect(one.seen).toMatchObject(CLEAN);

    const next = await microservice(transport, Orders);
    await next.app.listen();
    await next.db.saw('second done');
    await next.app.close();
    expect(next.db.story).toEqual(['second began', 'second done', 'closed']);
  });

  it('runs no handler if it is stopped while it joins its group', async () => {
    const { app, db } = await microservice(await clusterWith('first'), Orders);
    const listening = app.listen().catch(() => undefined);
    // The broker waits three seconds for more members.
    await sleep(1000);
    await app.close();
    await Promise.race([listening, sleep(5000)]);
    await sleep(1000);
    expect(db.story).toEqual(['closed']);
  });
});

it('answers on a persistent MQTT session, and leaves a later message to the next process', async () => {
  const url = `mqtt://${host}:${await mosquitto()}`;
  const options = { url, clean: false, clientId: 'shop', subscribeOptions: { qos: 1 } };
  const client = await connectAsync(url, { reconnectPeriod: 0 });
  onTestFinished(() => client.endAsync(true));
  const replies: string[] = [];
  client.on('message', (_, body) => replies.push(JSON.parse(String(body)).response));
  await client.subscribeAsync('price/reply');
  const ask = (data: string) => client.publishAsync('price', JSON.stringify({ id: data, data }), { qos: 1 });

  const one = await microservice({ transport: Transport.MQTT, options }, Prices, { streams: { limit: 50 } });
  await one.app.listen();
  await sleep(200);
  await ask('early');
  await one.db.saw('early began');
  const closed = one.app.close();
  await until(() => one.app.get(Lifecycle).intakes.get('transport:mqtt').state !== 'open');
  await sleep(30);
  await ask('late');
  await closed;
  expect(one.db.story).toEqual(['early began', 'early done', 'closed']);

  const next = await microservice({ transport: Transport.MQTT, options }, Prices);
  await next.app.listen();
  await until(() => replies.length === 2);
  await next.app.close();
  expect(replies).toEqual(['early', 'late']);
});

it.each([
  ['Redis', restartableRedis, (port) => ({ transport: Transport.REDIS, options: { host, port, retryAttempts: 99 } })],
  ['NATS', natsServer, (port) => ({ transport: Transport.NATS, options: { servers: [`nats://${host}:${port}`] } })],
])('stops cleanly when the broker of its %s transport is dead', async (_, start, transportAt) => {
  const broker = await start();
  const { app, db, seen } = await microservice(transportAt(broker.port), Prices, { drainTimeout: '3s' });
  await app.listen();
  await broker.stop();
  await sleep(100);
  await app.close().catch(() => undefined);
  expect([db.story, seen.report.cut]).toEqual([['closed'], []]);
});

it('cancels the consumers of @golevelup/nestjs-rabbitmq as the drain begins, and finishes their message', async () => {
  const server = await rabbitMq();
  onTestFinished(server.stop);
  const [uri, queue] = [`amqp://${host}:${server.port}`, randomUUID()];
  @Injectable()
  class Invoices {
    constructor(readonly db: Database) {}
    @RabbitSubscribe({ queue }) async handle(name: string) {
      await this.db.work(name, 400);
    }
  }
  const imports = [RabbitMQModule.forRoot({ uri, prefetchCount: 1 })];
  const { module, db, seen } = await compile({ imports, providers: [Invoices] });
  await module.init();
  for (const name of ['first', 'second']) await module.get(AmqpConnection).publish('', queue, name);
  await db.saw('first began');
  await module.close();
  const connection = await connect(uri);
  const { messageCount } = await (await connection.createChannel()).checkQueue(queue);
  await connection.close();
  expect([db.story, messageCount]).toEqual([['first began', 'first done', 'closed'], 1]);
  expect(seen).toMatchObject(CLEAN);
});

describe('BullMQ', () => {
  it('finishes the job of a function in the option processors, and leaves the rest', async () => {
    const connection = { host, port: await redis() };
    const queue = new Queue('mail', { connection });
    onTestFinished(() => queue.close());
    const processors = [() => db.work('job', 400)];
    const imports = [BullModule.forRoot({ connection }), BullModule.registerQueue({ name: 'mail', processors })];
    const { module, db, seen } = await compile({ imports });
    await module.init();
    await queue.addBulk([1, 2].map((data) => ({ name: 'send', data })));
    await db.saw('job began');
    await module.close();
    expect([db.story, await queue.getWaitingCount()]).toEqual([['job began', 'job done', 'closed'], 1]);
    expect(seen).toMatchObject(CLEAN);
  });

  it('lets a job await the close of its own app, and completes it afterwards', async () => {
    @Processor('mail')
    class Mail extends WorkerHost {
      async process() {
        await module.close();
        db.story.push('job done');
      }
    }
    const connection = { host, port: await redis() };
    const queue = new Queue('mail', { connection });
    onTestFinished(() => queue.close());
    const imports = [BullModule.forRoot({ connection }), BullModule.registerQueue({ name: 'mail' })];
    const { module, db, seen } = await compile({ imports, providers: [Mail] }, { shutdownTimeout: '4s' });
    await module.init();
    await queue.add('quit', {});
    await expect.poll(() => queue.getCompletedCount(), { timeout: 10_000 }).toBe(1);
    expect(db.story).toEqual(['closed', 'job done']);
    expect(seen).toMatchObject(CLEAN);
  });

  it('starts with a stand-in for the worker class, and warns that it is not drained', async () => {
    @Processor('mail')
    class Mail extends WorkerHost {
      async process() {}
    }
    BullModule.workerClass = class {
      on() {}
      close() {}
    } as any;
    onTestFinished(() => void (BullModule.workerClass = Worker));
    const connection = { host, port: await redis() };
    const imports = [BullModule.forRoot({ connection }), BullModule.registerQueue({ name: 'mail' })];
    const { module, seen } = await compile({ imports, providers: [Mail] });
    await (await module.init()).close();
    expect(seen).toMatchObject({ ...CLEAN, warnings: [expect.stringMatching(/^@nestjs\/bullmq is not as Tidewell/)] });
  });
});
