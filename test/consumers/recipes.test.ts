import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { connect } from '@nats-io/transport-node';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { io } from 'socket.io-client';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { natsServer, postgres, restartableRedis, statusOf } from '../real/services.js';
import { sleep, until } from '../support/index.js';
import { freePort, node, ROOT } from '../support/processes.js';
import { LOCAL } from '../support/sockets.js';
import { next, up, write } from './neighbourhood.js';
import { LEGACY, tsconfig, useSharedProject } from './project.js';

const FOLDER = join(import.meta.dirname, 'recipes');
const recipes = readdirSync(FOLDER).map((name) => [`src/${name}`, readFileSync(join(FOLDER, name), 'utf8')]);

const appModule = (version: string) => `
  import { createServer } from 'node:http';
  import { Module, Servers } from 'tidewell';
  export const hooks = { close: (): unknown => console.log('${version} closed') };
  @Module({ providers: [{
    provide: 'api', useFactory: (servers: Servers) => ({ servers }), inject: [Servers],
    onStart: ({ servers }: any) => servers.listen(createServer((_, reply) => reply.end('${version}')), { port: process.env.PORT, host: '127.0.0.1' }),
    onShutdown: () => hooks.close(),
  }] })
  export class AppModule {}`;

const project = useSharedProject(
  [
    ...[
      'typescript@~6.0',
      '@types/node@20',
      '@types/pg',
      '@types/ws',
      '@types/express',
      'pg@8',
      'kysely@0.28',
      'drizzle-orm@0.45',
      'ioredis@6',
      'bullmq@6',
      'pg-boss@12',
      '@nats-io/jetstream@3',
      '@nats-io/transport-node@3',
    ],
    ...['prisma@7', '@prisma/client@7', '@prisma/adapter-pg@7', 'socket.io@4', '@socket.io/redis-adapter@8', 'ws@8'],
    ...['@apollo/server@5', '@as-integrations/express5', 'express@5', 'graphql@16'],
    ...[
      'prom-client@15',
      'hono@4',
      '@hono/node-server@2',
      '@opentelemetry/api@1',
      '@opentelemetry/auto-instrumentations-node@0.81',
    ],
    ...['pino@10', 'winston@3', '@sentry/node@11', 'vite@7', 'webpack@5'],
  ],
  {
    ...Object.fromEntries(recipes),
    'package.json': { private: true, type: 'module' },
    'tsconfig.json': tsconfig({ ...LEGACY, skipLibCheck: true, types: ['node', 'vite/client', 'webpack/module'] }),
    'schema.prisma': `generator client {\n provider = "prisma-client"\n output = "src/generated"\n}\ndatasource db {\n provider = "postgresql"\n}`,
    'src/app.module.ts': appModule('v1'),
    'src/schema.ts': `
      export const typeDefs = 'type Query { slow: String }';
      const slow = () => new Promise((done) => (console.log('handling'), setTimeout(done, 700, 'done')));
      export const resolvers = { Query: { slow } };`,
  },
);

beforeAll(() => {
  // These keep Prisma's command from calling home, and from fetching an engine that only migrations need.
  project.run('env', 'CHECKPOINT_DISABLE=1', 'PRISMA_SCHEMA_ENGINE_BINARY=/bin/false', 'npx', 'prisma', 'generate');
  project.run('npx', 'tsc');
});

const PROBED = `{ health: { port: 0, host: '127.0.0.1' } }`;
const readiness = (port: number) => expect.poll(() => statusOf(port, '/readyz'), { timeout: 20_000 });

it('is each, word for word, in the manual', () => {
  const page = readFileSync(join(ROOT, 'docs/recipes.md'), 'utf8');
  const shown = [...page.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code);
  expect(shown.toSorted()).toEqual(recipes.map(([, code]) => code).toSorted());
});

it.each([
  ['pg', 'Database', `pool.query('insert into notes select 1 from pg_sleep(0.5)')`],
  ['prisma', 'Database', `client.$executeRawUnsafe('insert into notes select 1 from pg_sleep(0.5)')`],
  [
    'kysely',
    'Queries',
    `db.transaction().execute((db) => sleep(500).then(() => db.insertInto('notes').values({ id: 1 }).execute()))`,
  ],
  ['drizzle', 'Queries', `db.transaction((db) => db.execute('insert into notes select 1 from pg_sleep(0.5)'))`],
])('%s outlives a restart of PostgreSQL, and finishes a query at the stop', async (name, exported, query) => {
  const server = await postgres();
  await server.query('create table notes (id int)');
  const run = await up(
    project.cwd,
    `import { ${exported} as Database } from './out/${name}.js'; import * as pg from './out/pg.js';
    const app = await bootstrap(root(Database, ${exported === 'Queries' ? 'pg.Database' : ''}), ${PROBED});
    app.lifecycle.draining.addEventListener('abort', () => app.lifecycle.track(async () => app.get(Database).${query}));
    app.supervisor.add({ name: 'stay', run: ({ signal }) => once(signal, 'abort') });
    say('up');`,
    { DATABASE_URL: server.url },
  );
  const port = await run.port();
  await readiness(port).toBe(200);
  server.stop();
  await readiness(port).toBe(503);
  expect(await statusOf(port, '/healthz')).toBe(200);
  server.start();
  await readiness(port).toBe(200);
  expect([await run.stop(), await server.query('select id from notes')]).toEqual([0, [{ id: 1 }]]);
  expect(run.stderr).not.toContain('still open');
});

it('pg stays ready while its pool is full', async () => {
  const run = await up(
    project.cwd,
    `import { Database } from './out/pg.js';
    const app = await bootstrap(root(Database));
    for (let query = 0; query < 30; query++) app.get(Database).pool.query('select pg_sleep(2)').catch(() => {});
    say((await app.health.readiness()).status); say('up');`,
    { DATABASE_URL: (await postgres()).url },
  );
  expect(run.lines()[0]).toBe('ok');
});

it("discovers Prisma's client, and follows a restart of its server", async () => {
  const server = await postgres();
  const run = await up(
    project.cwd,
    `import { PrismaPg } from '@prisma/adapter-pg'; import { PrismaClient } from './out/generated/client.js';
    const prisma = { provide: 'prisma', useFactory: () => new PrismaClient({ adapter: new PrismaPg(process.env.DATABASE_URL) }) };
    await bootstrap(root(prisma), { health: { port: 0, host: '127.0.0.1', discover: 'critical' } });
    setInterval(() => {}, 1000); say('up');`,
    { DATABASE_URL: server.url },
  );
  const port = await run.port();
  await readiness(port).toBe(200);
  server.stop();
  await readiness(port).toBe(503);
  server.start();
  await readiness(port).toBe(200);
  run.child.kill();
  expect(await run.exit).toBe(0);
});

it("finishes a chain of Prisma's queries that nobody awaits", async () => {
  const run = await up(
    project.cwd,
    `import { PrismaPg } from '@prisma/adapter-pg'; import { PrismaClient } from './out/generated/client.js';
    const client = new PrismaClient({ adapter: new PrismaPg(process.env.DATABASE_URL) });
    const app = await bootstrap(root({ provide: 'prisma', useValue: client, onShutdown: () => (say('closed'), client.$disconnect()) }));
    const query = () => client.$executeRawUnsafe('select pg_sleep(0.3)');
    await query();
    void query().then(query).then(query).then(() => say('finished'));
    say('up');
    void app.stop();`,
    { DATABASE_URL: (await postgres()).url },
  );
  expect([await run.exit, run.lines()]).toEqual([0, ['up', 'finished', 'closed']]);
});

it("finds the hooks on a subclass of Prisma's client, which is a Proxy", async () => {
  const run = await up(
    project.cwd,
    `import { PrismaPg } from '@prisma/adapter-pg'; import { PrismaClient } from './out/generated/client.js'; import { ReadinessProbe } from 'tidewell';
    class Prisma extends PrismaClient { constructor() { super({ adapter: new PrismaPg(process.env.DATABASE_URL) }); } async ping() { await this.$queryRawUnsafe('select 1'); } }
    ReadinessProbe(Prisma.prototype, 'ping', { value: Prisma.prototype.ping });
    const { health } = await bootstrap(root(Prisma, { provide: 'value', useValue: new Prisma() }, { provide: 'made', useFactory: () => new Prisma() }));
    say(Object.keys((await health.readiness()).error).length + ' down');
    say('up');`,
    { DATABASE_URL: `postgres://test@127.0.0.1:${await freePort()}/test` },
  );
  expect(run.lines()[0]).toBe('3 down');
});

it('ioredis and BullMQ outlive a restart of Redis, finish a job at the stop, and stop while it is down', async () => {
  const server = await restartableRedis();
  const start = (providers: string) =>
    up(
      project.cwd,
      `import { Store } from './out/ioredis.js'; import { Orders } from './out/bullmq.js';
      const { fulfil } = Orders.prototype;
      Orders.prototype.fulfil = async function (job) { say('handling ' + job.name); await sleep(500); await fulfil.call(this, job); };
      await bootstrap(root(${providers}), ${PROBED}); say('up');`,
      { REDIS_URL: `redis://127.0.0.1:${server.port}` },
    );
  const [run, ...others] = [await start('Store, Orders'), await start('Store')];
  const port = await run.port();
  await server.stop();
  await readiness(port).toBe(503);
  await server.start();
  await readiness(port).toBe(200);

  const connection = new Redis(server.port, '127.0.0.1').on('error', () => undefined);
  const queue = new Queue('orders', { connection });
  await queue.add('first', {});
  await run.said('handling first');
  await queue.add('second', {});
  expect([await run.stop(), await connection.lrange('fulfilled', 0, -1), await queue.getWaitingCount()]).toEqual([
    0,
    ['first'],
    1,
  ]);
  expect(run.stderr).not.toContain('still open');
  await queue.drain().then(() => queue.close());

  // One worker is waiting for a job as Redis goes, and one is in the middle of asking for one.
  const blockedClients = async () => /blocked_clients:(\d+)/.exec(await connection.info('clients'))?.[1];
  others.push(await start('Store, Orders'));
  await expect.poll(blockedClients, { timeout: 10_000 }).toBe('1');
  await connection.call('client', 'pause', 60_000, 'write');
  others.push(await start('Store, Orders'));
  await expect.poll(async () => Number(await blockedClients()), { timeout: 10_000 }).toBeGreaterThan(1);
  connection.disconnect();
  await server.stop();
  for (const other of others) await readiness(await other.port()).toBe(503);
  expect(await Promise.all(others.map((other) => other.stop()))).toEqual([0, 0, 0]);
});

it('ioredis names the address that refuses it at the start', async () => {
  const port = await freePort();
  const main = write(project.cwd, `import { Store } from './out/ioredis.js'; await bootstrap(root(Store));`);
  const run = node([main], { cwd: project.cwd, env: { REDIS_URL: `redis://127.0.0.1:${port}` } });
  expect([await run.exit, run.stderr]).toEqual([1, expect.stringContaining(`ECONNREFUSED 127.0.0.1:${port}`)]);
});

it("BullMQ's producer refuses a job while Redis is down, adds one at the stop, and stops without Redis", async () => {
  const server = await restartableRedis();
  const start = () =>
    up(
      project.cwd,
      `import { Store } from './out/ioredis.js'; import { OrderQueue } from './out/bullmq-producer.js';
      const app = await bootstrap(root(Store, OrderQueue), ${PROBED});
      const add = (name) => app.get(OrderQueue).add(name).then(() => say('added ' + name), (error) => say(error.message));
      process.on('SIGWINCH', () => add('first'));
      app.lifecycle.draining.addEventListener('abort', () => app.lifecycle.track(() => sleep(200).then(() => add('last'))));
      app.supervisor.add({ name: 'stay', run: ({ signal }) => once(signal, 'abort') });
      say('up');`,
      { REDIS_URL: `redis://127.0.0.1:${server.port}` },
    );
  const [run, other] = [await start(), await start()];
  await server.stop();
  await readiness(await run.port()).toBe(503);
  run.child.kill('SIGWINCH');
  await run.said('Redis is down');
  expect(await other.stop()).toBe(0);
  await server.start();
  await readiness(await run.port()).toBe(200);
  expect([await run.stop(), run.lines()]).toEqual([0, ['up', 'Redis is down', 'added last']]);
  const queue = new Queue('orders', { connection: { host: '127.0.0.1', port: server.port } });
  expect((await queue.getWaiting()).map(({ name }) => name)).toEqual(['last']);
  await queue.close();
});

describe('a consumer on the public intake goes on after a failed message, finishes one at the stop, and leaves the rest', () => {
  /** Has a recipe's method fail for what is named 1, and take its time for the rest. */
  const slowly = (method: string, nameOf: string) => `
    const original = ${method};
    ${method} = async function (given) {
      const name = ${nameOf};
      say('handling ' + name);
      if (name === '1') throw new Error('no stock');
      await sleep(500);
      await original.call(this, given);
      say('handled ' + name);
    };`;

  async function stopDuringSecond(run, send: (order: number) => Promise<unknown>) {
    await send(1);
    await run.said('handling 1');
    await send(2);
    await run.said('handling 2');
    await send(3);
    expect([await run.stop(), run.lines().filter((line) => /^handled|3/.test(line)), run.troubles()]).toEqual([
      0,
      ['handled 2'],
      [],
    ]);
  }

  it('BullMQ', async () => {
    const { port } = await restartableRedis();
    const queue = new Queue('orders', { connection: { host: '127.0.0.1', port } });
    const run = await up(
      project.cwd,
      `import { Store } from './out/ioredis.js'; import { Orders } from './out/bullmq.js';
      ${slowly('Orders.prototype.fulfil', 'given.name')}
      await bootstrap(root(Store, Orders)); say('up');`,
      { REDIS_URL: `redis://127.0.0.1:${port}` },
    );
    await stopDuringSecond(run, (order) => queue.add(String(order), {}));
    expect(await queue.getJobCounts('failed', 'completed', 'waiting')).toMatchObject({
      failed: 1,
      completed: 1,
      waiting: 1,
    });
    await queue.close();
  });

  it('pg-boss', async () => {
    const server = await postgres();
    await server.query('create table invoices (data jsonb)');
    const run = await up(
      project.cwd,
      `import { Database } from './out/pg.js'; import { Invoices } from './out/pg-boss.js';
      ${slowly('Invoices.prototype.issue', 'String(given.data.order)')}
      await bootstrap(root(Database, Invoices)); say('up');`,
      { DATABASE_URL: server.url },
    );
    await stopDuringSecond(run, (order) =>
      server.query(`insert into pgboss.job (name, data, retry_limit) values ('invoices', '{"order":${order}}', 0)`),
    );
    const jobs = await server.query(`select state from pgboss.job where name = 'invoices' order by data->'order'`);
    expect([jobs.map(({ state }) => state), await server.query('select data from invoices')]).toEqual([
      ['failed', 'completed', 'created'],
      [{ data: { order: 2 } }],
    ]);
  });

  it('NATS JetStream, which also stops with its server gone', async () => {
    const server = await natsServer({ jetStream: true });
    const connection = await connect({ servers: `127.0.0.1:${server.port}` });
    onTestFinished(() => connection.close());
    const ask = async (subject: string, body: object = {}) =>
      (await connection.request(subject, JSON.stringify(body))).json<any>();
    await ask('$JS.API.STREAM.CREATE.shipments', { name: 'shipments', subjects: ['shipments'] });
    const config = { durable_name: 'shipments', ack_policy: 'explicit', max_deliver: 1 };
    await ask('$JS.API.CONSUMER.DURABLE.CREATE.shipments.shipments', { stream_name: 'shipments', config });
    const start = () =>
      up(
        project.cwd,
        `import { ShippingModule } from './out/jetstream.js'; import { Labels } from './out/topics.js';
        ${slowly('Labels.prototype.print', 'String(given)')}
        await bootstrap(ShippingModule); say('up');`,
        { NATS_URL: `127.0.0.1:${server.port}` },
      );
    await stopDuringSecond(await start(), (order) => ask('shipments', { order }));
    const next = await start();
    await next.said('handled 3');
    await connection.close();
    await server.stop();
    expect([await next.stop(), next.lines()]).toEqual([0, expect.not.arrayContaining(['handling 2'])]);
  });
});

it('BullMQ stops at once if the stop comes just as it has opened', async () => {
  const { port } = await restartableRedis();
  const run = await up(
    project.cwd,
    `import { Store } from './out/ioredis.js'; import { Orders } from './out/bullmq.js';
    const app = await bootstrap(root(Store, Orders)); say('up'); void app.stop();`,
    { REDIS_URL: `redis://127.0.0.1:${port}` },
  );
  expect([await run.exit, run.troubles()]).toEqual([0, []]);
});

it('binds a topic to memory in a test, with no broker', async () => {
  const run = await up(
    project.cwd,
    `import { createTestApp } from 'tidewell/testing'; import { ShippingModule } from './out/jetstream.js';
    import { Labels, memoryTopic, SHIPMENTS } from './out/topics.js';
    const app = await createTestApp(ShippingModule).overrideProvider(SHIPMENTS).useValue(memoryTopic()).only(Labels).start();
    await app.get(SHIPMENTS).publish({ order: 7 });
    say(JSON.stringify([app.get(Labels).printed, (await app.stop()).ok])); say('up');`,
  );
  expect(run.lines()[0]).toBe('[[7],true]');
});

it.each(['polling', 'websocket'])(
  "socket.io's clients come back over %s, and another node's are untouched",
  async (transport) => {
    const redis = await restartableRedis();
    const start = (PORT: number) =>
      up(
        project.cwd,
        `import { Chat } from './out/socket-io.js'; import { createAdapter } from '@socket.io/redis-adapter'; import { Redis } from 'ioredis';
      const { io } = (await bootstrap(root(Chat))).get(Chat);
      io.adapter(createAdapter(new Redis(${redis.port}, '127.0.0.1'), new Redis(${redis.port}, '127.0.0.1')));
      io.on('connection', (socket) => socket.emit('pid', process.pid));
      say('up');`,
        { PORT },
      );
    const ports = [await freePort(), await freePort()];
    const [old, other] = [await start(ports[0]), await start(ports[1])];
    const stories = ports.map((port) => {
      const story: unknown[] = [];
      const client = io(`http://127.0.0.1:${port}`, { transports: [transport], reconnectionDelayMax: 200 });
      client.on('pid', (pid) => story.push(pid)).on('disconnect', () => story.push('gone'));
      onTestFinished(() => void client.close());
      return story;
    });
    await until(() => stories.flat().length === 2);
    expect(await old.stop()).toBe(0);
    const fresh = await start(ports[0]);
    await until(() => stories[0].length === 3);
    expect(stories).toEqual([[old.child.pid, 'gone', fresh.child.pid], [other.child.pid]]);
  },
);

it("ws's clients get 1001", async () => {
  const run = await up(project.cwd, `import { Chat } from './out/ws.js'; await bootstrap(root(Chat)); say('up');`);
  const client = new WebSocket(`ws://127.0.0.1:${await run.port()}`);
  await once(client, 'open');
  expect([...(await Promise.all([next(client, 'close'), run.stop()])), run.troubles()]).toEqual([1001, 0, []]);
});

it('Apollo answers an operation at the stop, and listens for no signal', async () => {
  const source = `import { Graph } from './out/apollo.js'; await bootstrap(root(Graph)); say('up');`;
  const run = await up(project.cwd, source, { NODE_ENV: 'production', APOLLO_KEY: undefined });
  const body = JSON.stringify({ query: '{ slow }' });
  const reply = fetch(`http://127.0.0.1:${await run.port()}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  await run.said('handling');
  expect([await run.stop(), await (await reply).json(), run.troubles()]).toEqual([0, { data: { slow: 'done' } }, []]);
});

it.each(['pino', 'winston'])('%s gets every line into its file, to the last', async (name) => {
  const file = join(project.cwd, 'app.log');
  writeFileSync(file, '');
  const run = await up(
    project.cwd,
    `import { logger } from './out/${name}.js'; import { hooks } from './out/app.module.js';
    hooks.close = () => { for (let n = 0; n < 5000; n++) logger.info('closing'); throw new Error('boom'); };
    say('up');`,
  );
  await until(() => readFileSync(file, 'utf8').includes('Ready in'));
  expect(await run.stop()).toBe(1);
  const text = readFileSync(file, 'utf8');
  expect(text.match(/"closing"/g)).toHaveLength(5000);
  expect(text).toMatch(/"stack":"Error: boom[^]*Stopped in \S+ ms with 1 error/);
});

it.each([`throw new Error('crash')`, `Promise.reject(new Error('crash'))`])(
  'Sentry is sent a crash and a failed hook, once each: %s',
  async (crash) => {
    const events: string[] = [];
    const take = async (request, reply) => {
      const sent = Buffer.concat(await request.toArray());
      const body = String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent);
      await sleep(300);
      if (!request.socket.destroyed) events.push(...(/"type":"Error","value":"(\w+)"/.exec(body)?.slice(1) ?? []));
      reply.end('{}');
    };
    const sentry = createServer(take as any).listen(LOCAL);
    onTestFinished(() => sentry.close().closeAllConnections());
    await once(sentry, 'listening');
    const run = await up(
      project.cwd,
      `import { SentryModule } from './out/sentry.js';
    await bootstrap({ ...root({ ...DB, onShutdown() { throw new Error('hook'); } }), imports: [SentryModule] });
    say('up');
    setTimeout(() => { ${crash}; }, 50);`,
      { SENTRY_DSN: `http://key@127.0.0.1:${(sentry.address() as AddressInfo).port}/1`, no_proxy: '127.0.0.1' },
    );
    expect([await run.exit, events.toSorted()]).toEqual([1, ['crash', 'hook']]);
    expect(run.stderr).not.toContain('onCrash');
  },
);

const underVite = (entry: string) => `
  import { createServer, createServerModuleRunner } from 'vite';
  const vite = await createServer({ logLevel: 'error', server: { middlewareMode: true, ws: false }, optimizeDeps: { noDiscovery: true } });
  await createServerModuleRunner(vite.environments.ssr, { hmr: { logger: false } }).import('/src/${entry}');`;

const BY_DISPOSE = `
  import { bootstrap } from 'tidewell';
  import { AppModule } from './app.module.js';
  const app = await bootstrap(AppModule);
  import.meta.hot.accept();
  import.meta.hot.dispose(() => app.stop());`;

/** Edits the app twice under a development server, and then stops that. */
async function reloadTwice(run: ReturnType<typeof node>, port: number, edit: (version: string) => unknown) {
  const version = () =>
    fetch(`http://127.0.0.1:${port}`, { headers: { connection: 'close' } }).then((reply) => reply.text(), String);
  for (const [index, expected] of ['v1', 'v2', 'v3'].entries()) {
    if (index > 0) await sleep(300).then(() => edit(expected));
    await expect.poll(version, { timeout: 30_000 }).toBe(expected);
  }
  run.child.kill();
  return [await run.exit, ...run.lines().filter((line) => line.endsWith(' closed'))];
}

const ALL_CLOSED = [0, 'v1 closed', 'v2 closed', 'v3 closed'];

it.each(['vite.ts', 'dispose.js'])('Vite replaces the app with %s, and the last one gets the signal', async (entry) => {
  const edit = (version: string) => writeFileSync(join(project.cwd, 'src/app.module.ts'), appModule(version));
  const port = await freePort();
  edit('v1');
  writeFileSync(join(project.cwd, 'src/dispose.js'), BY_DISPOSE);
  writeFileSync(join(project.cwd, 'dev.mjs'), underVite(entry));
  const outcome = await reloadTwice(node(['dev.mjs'], { cwd: project.cwd, env: { PORT: String(port) } }), port, edit);
  expect(outcome).toEqual(ALL_CLOSED);
});

it('webpack replaces the app, and the last one gets the signal', async () => {
  const { cwd } = project;
  const compiled = join(cwd, 'out/app.module.js');
  const original = readFileSync(compiled, 'utf8');
  onTestFinished(() => writeFileSync(compiled, original));
  writeFileSync(
    join(cwd, 'watch.cjs'),
    `const webpack = require('webpack');
    webpack({
      mode: 'development', target: 'node', entry: ['webpack/hot/poll.js?100', './out/webpack.js'],
      externals: { tidewell: 'commonjs tidewell' }, plugins: [new webpack.HotModuleReplacementPlugin()],
      output: { path: __dirname + '/hot', filename: 'main.cjs', hotUpdateChunkFilename: '[id].[fullhash].cjs' },
    }).watch({}, (error, stats) => console.log(error ?? (stats.hasErrors() ? stats.toString() : 'built')));`,
  );
  await node(['watch.cjs'], { cwd }).said('built');
  const port = await freePort();
  const run = node(['hot/main.cjs'], { cwd, env: { PORT: String(port) } });
  const outcome = await reloadTwice(run, port, (version) =>
    writeFileSync(compiled, original.replaceAll('v1', version)),
  );
  expect(outcome).toEqual(ALL_CLOSED);
});

it('Hono answers the probes, and rolls a scope back on a 500', async () => {
  const run = await up(
    project.cwd,
    `import { Web } from './out/hono.js'; import { REQUEST } from 'tidewell';
    const tx = { provide: 'tx', scope: 'request', inject: [REQUEST], useFactory: ({ path }) => ({ path }), onShutdown: ({ path }, { error }) => say(path + (error ? ' rolled back' : ' committed')) };
    const app = await bootstrap(root(Web, tx));
    app.get(Web).routes.get('/:fate', async (context) => {
      await app.scopes.current.resolve('tx');
      if (context.req.path === '/throws') throw new Error('boom');
      return context.text('', context.req.path === '/fails' ? 500 : 200);
    });
    say('up');`,
    { PORT: '0', HOST: '127.0.0.1' },
  );
  const statuses: number[] = [];
  for (const path of ['/readyz', '/works', '/throws', '/fails']) statuses.push(await statusOf(await run.port(), path));
  expect([statuses, await run.stop()]).toEqual([[200, 200, 500, 500], 0]);
  expect(run.lines()).toEqual(['up', '/works committed', '/throws rolled back', '/fails rolled back']);
});

it.each([
  ['keeps the spans of the drain with the recipe', 'Telemetry', true],
  ['loses them without, and the warning points to it', '', false],
])("OpenTelemetry's zero-code set-up %s", async (_, provider, keepsSpans) => {
  let exported = '';
  const collector = createServer((request, reply) =>
    request.on('data', (part) => (exported += part)).on('end', () => reply.end('{}')),
  );
  await once(collector.listen(LOCAL), 'listening');
  onTestFinished(() => void collector.close());
  const run = await up(
    project.cwd,
    `import { trace } from '@opentelemetry/api'; import { Telemetry } from './out/otel.js';
    const app = await bootstrap(root(${provider}));
    const span = trace.getTracer('test').startSpan('the last job');
    app.lifecycle.track(once(app.lifecycle.draining, 'abort').then(() => sleep(300)).then(() => span.end()));
    setInterval(() => {}, 1000); say('up');`,
    {
      NODE_OPTIONS: '--require @opentelemetry/auto-instrumentations-node/register',
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as AddressInfo).port}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_METRICS_EXPORTER: 'none',
      OTEL_LOGS_EXPORTER: 'none',
      // The others would ask the metadata addresses of clouds.
      OTEL_NODE_RESOURCE_DETECTORS: 'env',
    },
  );
  expect(await run.stop()).toBe(0);
  expect([exported.includes('the last job'), run.stderr.includes('Zero-code OpenTelemetry')]).toEqual([
    keepsSpans,
    !keepsSpans,
  ]);
});

it('Prometheus gets the series that the alert reads, on the probe port', async () => {
  const run = await up(
    project.cwd,
    `import { Metrics } from './out/prometheus.js'; import { Every } from 'tidewell';
    class Reports { count = 0; send() { if (this.count++ === 0) throw new Error('boom'); } }
    Every(20)(Reports.prototype, 'send', { value: Reports.prototype.send });
    await bootstrap(root(Metrics, Reports), ${PROBED}); await sleep(200); say('up');`,
  );
  const metrics = await (await fetch(`http://127.0.0.1:${await run.port()}/metrics`)).text();
  const [, series] = /max_over_time\((.*?\})/.exec(readFileSync(join(ROOT, 'docs/recipes.md'), 'utf8'))!;
  expect(Number(metrics.split(`${series} `)[1].split('\n')[0])).toBeCloseTo(Date.now() / 1000, -2);
  expect(metrics).toContain('intake_failures_total{intake="schedule:Reports.send"} 1');
});
