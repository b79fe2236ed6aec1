import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { SMTPServer } from 'smtp-server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { certificate } from '../support/sockets.js';
import { FINISHED, NOT_SLOWED, stopDuring } from '../support/unawaited.js';
import {
  distant,
  hasMongoDb,
  kafka,
  postgres,
  rabbitMq,
  redis,
  restartableMariaDb,
  restartableMongoDb,
} from './services.js';

const LATENCY = 120;
const thrice = (call: string) => `for (let step = 0; step < 3; step++) await ${call}`;

/** Each client connects only as its work begins, so the handshake must be waited for too. The control has the wait off. */
async function expectFinished(clients: Record<string, [module: string, work: string]>) {
  for (const [name, [module, work]] of Object.entries(clients)) {
    const scene = { setUp: `client = require('${module}')`, work };
    const [waited, control] = await Promise.all([
      stopDuring(scene),
      stopDuring({ ...scene, options: '{ settleTimeout: 0 }' }),
    ]);
    expect.soft(waited, name).toMatchObject(FINISHED);
    expect.soft(control.lines[0], name).toBe('closed');
  }
}

describe.each([false, true])('a chain of calls that nobody awaits, with TLS: %s', (secure) => {
  it('finishes on PostgreSQL', async () => {
    const server = await postgres();
    await server.allowTls();
    const port = await distant(server.port, LATENCY);
    const options = `host: '127.0.0.1', port: ${port}, database: 'postgres', ssl: ${secure && '{ rejectUnauthorized: false }'}`;
    await expectFinished({
      pg: [
        'pg',
        `const pool = new client.Pool({ ${options}, user: 'test' }); ${thrice(`pool.query('select $1::int', [step])`)}`,
      ],
      'postgres.js': [
        'postgres',
        `const sql = client.default({ ${options}, user: 'test' }); ${thrice('sql`select ${step}::int`')}`,
      ],
      TypeORM: [
        'typeorm',
        `const source = await new client.DataSource({ type: 'postgres', ${options}, username: 'test' }).initialize();
        await source.transaction(async (manager) => { ${thrice(`manager.query('select 1')`)} })`,
      ],
      Knex: [
        'knex',
        `const knex = client({ client: 'pg', connection: { ${options}, user: 'test' } }); ${thrice(`knex.raw('select 1')`)}`,
      ],
    });
  });

  it('finishes on MariaDB', async () => {
    const port = await distant((await restartableMariaDb()).port, LATENCY);
    const pool = `const pool = client.createPool({ host: '127.0.0.1', port: ${port}, user: 'test', ssl: ${secure && '{ rejectUnauthorized: false }'} })`;
    await expectFinished({
      query: ['mysql2/promise', `${pool}; ${thrice(`pool.query('select sleep(0.2)')`)}`],
      'with rows in parts': [
        'mysql2/promise',
        `${pool}; await pool.query("select repeat('x', 20000), sleep(0.2) union all select 'y', sleep(0.5)")`,
      ],
      execute: ['mysql2/promise', `${pool}; ${thrice(`pool.execute('select sleep(?)', [0.2])`)}`],
    });
  });

  it('finishes on Redis', async () => {
    const url = `redis${secure ? 's' : ''}://127.0.0.1:${await distant(await redis(), LATENCY, { secure })}`;
    await expectFinished({
      ioredis: ['ioredis', `const redis = new client.Redis('${url}'); ${thrice(`redis.multi().incr('n').exec()`)}`],
      'node-redis': [
        'redis',
        `const redis = await client.createClient({ url: '${url}' }).connect(); ${thrice(`redis.set('k', Buffer.alloc(1e5))`)}`,
      ],
    });
  });

  it.skipIf(!hasMongoDb)('finishes on MongoDB', async () => {
    const port = await distant((await restartableMongoDb()).port, LATENCY, { secure });
    const url = `mongodb://127.0.0.1:${port}/test?directConnection=true&tls=${secure}&tlsInsecure=true`;
    const insert = thrice(`mongo.db().collection('notes').insertOne({ step })`);
    await expectFinished({
      mongodb: ['mongodb', `const mongo = new client.MongoClient('${url}'); ${insert}`],
      'with the stable API': [
        'mongodb',
        `const mongo = new client.MongoClient('${url}', { serverApi: '1' }); ${insert}`,
      ],
    });
  });
});

it.each([
  ['no TLS', {}, { ignoreTLS: true }],
  ['STARTTLS', {}, { requireTLS: true }],
  ['TLS', { secure: true }, { secure: true }],
  ['a pool', {}, { pool: true }],
])("finishes nodemailer's mails with %s", async (_, ofServer, ofClient) => {
  const onData = (stream, _session, done) => stream.resume().on('end', () => setTimeout(() => done(), 300));
  const server = new SMTPServer({
    ...certificate(),
    ...ofServer,
    authOptional: true,
    disableReverseLookup: true,
    onData,
    closeTimeout: 10,
  });
  server.on('error', () => undefined);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const port = await distant((server.server.address() as AddressInfo).port, 50);
  const options = JSON.stringify({ host: '127.0.0.1', port, tls: { rejectUnauthorized: false }, ...ofClient });
  const send = `await mailer.sendMail({ from: 'shop@example.com', to: 'buyer@example.com', text: 'Thank you' })`;
  await expectFinished({
    nodemailer: ['nodemailer', `const mailer = client.createTransport(${options}); ${send}; ${send}`],
  });
});

describe('PostgreSQL', () => {
  const pool = (url: string) =>
    `client = new (require('pg').Pool)({ connectionString: '${url}' }); await client.query('select 1')`;

  it('is waited for after a notice, and after a first batch of rows', async () => {
    const setUp = pool((await postgres()).url);
    const notice = `do $$ begin raise notice 'begun'; perform pg_sleep(0.6); end $$`;
    const rows = `select repeat('x', 20000), pg_sleep(0.2) from generate_series(1, 3)`;
    for (const query of [notice, rows])
      expect(await stopDuring({ setUp, work: `await client.query("${query}")`, after: 300 })).toMatchObject(FINISHED);
  });

  it('is waited for after a notice on a socket that reads into its own buffer, as those of postgres.js do', async () => {
    const setUp = `client = require('postgres').default('${(await postgres()).url}', { onnotice() {} })`;
    const work = `await client.unsafe("do $$ begin raise notice 'begun'; perform pg_sleep(0.6); end $$")`;
    expect(await stopDuring({ setUp, work, after: 300 })).toMatchObject(FINISHED);
  });

  it('is named by its host and port alone when a query outlasts settleTimeout', async () => {
    const { url, port } = await postgres();
    const work = `await client.query("select 'secret', pg_sleep(20)")`;
    const { code, log, isClean } = await stopDuring({ setUp: pool(url), work, options: '{ settleTimeout: 300 }' });
    expect([code, isClean, log.join().includes('secret')]).toEqual([0, false, false]);
    expect(log).toContainEqual(
      expect.stringMatching(`^Stopped in .* Left unfinished: a query to PostgreSQL at 127.0.0.1:${port}$`),
    );
  });

  it('does not slow a stop with LISTEN', async () => {
    const setUp = `client = new (require('pg').Client)('${(await postgres()).url}'); await client.connect(); await client.query('listen news')`;
    expect(await stopDuring({ setUp, after: 200 })).toMatchObject(NOT_SLOWED);
  });
});

describe('an idle stop does not wait', () => {
  const expectNoWait = async (setUp: string, after = 500) =>
    expect.soft(await stopDuring({ setUp, after }), setUp).toMatchObject(NOT_SLOWED);

  it('for BullMQ, a blocking read or a subscription on Redis', async () => {
    const connection = `{ host: '127.0.0.1', port: ${await redis()} }`;
    const ioredis = `client = new (require('ioredis').Redis)(${connection})`;
    const nodeRedis = `client = await require('redis').createClient({ socket: ${connection}, pingInterval: 200 }).connect()`;
    await expectNoWait(`const { Worker, QueueEvents } = require('bullmq');
      await new Worker('jobs', async () => {}, { connection: ${connection} }).waitUntilReady();
      await new QueueEvents('jobs', { connection: ${connection} }).waitUntilReady()`);
    await expectNoWait(`${ioredis}; client.blpop('feed', 0)`);
    await expectNoWait(`${ioredis}; client.call('XREAD', 'BLOCK', 0, 'STREAMS', 'feed', '$')`);
    await expectNoWait(`${ioredis}; await client.subscribe('news')`);
    await expectNoWait(`${nodeRedis}; client.brPopLPush('feed', 'taken', 0)`);
    await expectNoWait(`${nodeRedis}; await client.pSubscribe('news.*', say)`);
  });

  it('for a consumer of RabbitMQ that has acknowledged a message', async () => {
    const broker = await rabbitMq();
    onTestFinished(broker.stop);
    await expectNoWait(`const channel = await (await require('amqplib').connect('amqp://127.0.0.1:${broker.port}')).createChannel();
      const { queue } = await channel.assertQueue('', { exclusive: true });
      await channel.consume(queue, (message) => channel.ack(message));
      channel.sendToQueue(queue, Buffer.from('hello'))`);
  });

  it('for a consumer of Kafka in its poll', async () => {
    await expectNoWait(`client = new (require('kafkajs').Kafka)({ brokers: ['${await kafka()}'], logLevel: 0 }).consumer({ groupId: 'shop' });
      await client.subscribe({ topic: 'idle' });
      await client.run({ eachMessage() {} })`);
  });

  it.skipIf(!hasMongoDb)("for MongoDB's monitor, or a cursor that waits for new documents", async () => {
    const { port } = await restartableMongoDb();
    const connect = `client = await new (require('mongodb').MongoClient)('mongodb://127.0.0.1:${port}/test').connect()`;
    await expectNoWait(connect);
    await expectNoWait(`${connect};
      const feed = await client.db().createCollection('feed', { capped: true, size: 4096 });
      await feed.insertOne({});
      feed.find({}, { tailable: true, awaitData: true, maxAwaitTimeMS: 20000 }).toArray()`);
  });

  it('for a log shipper, whose server never answers', async () => {
    const sink = createServer((socket) => socket.on('error', () => undefined).resume()).listen(0, '127.0.0.1');
    onTestFinished(() => void sink.close());
    await once(sink, 'listening');
    const { port } = sink.address() as AddressInfo;
    await expectNoWait(
      `client = require('net').connect(${port}, '127.0.0.1'); setInterval(() => client.write('{"msg":"tick"}\\n'), 5)`,
    );
  });
});
