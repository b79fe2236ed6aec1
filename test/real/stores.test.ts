import { MikroORM } from '@mikro-orm/postgresql';
import { Redis } from 'ioredis';
import { Kysely, PostgresDialect } from 'kysely';
import { Pool } from 'pg';
import { createApp, Health } from 'tidewell';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile } from '../adapters/nestjs/support.js';
import { moduleOf, sleep } from '../support/index.js';
import { link, postgres, redis, restartableMariaDb } from './services.js';
import { STORES, type StoreUnderTest } from './stores.js';

/** Starts an app whose only provider is the client. */
async function probe(client: unknown, close: StoreUnderTest['close']) {
  const providers = [{ provide: 'STORE', useValue: client }];
  const app = createApp(moduleOf({ providers }), { logger: false, health: { discover: 'critical' } });
  onTestFinished(async () => {
    await app.stop();
    // A client's own close may wait for a connection that has gone silent.
    void (async () => close(client))().catch(() => undefined);
  });
  await app.start();
  expect(app.inspect().probes).toHaveLength(1);
  const status = async () => (await app.health.readiness()).status;
  return { status, becomes: (wanted: string) => expect.poll(status, { timeout: 45_000, interval: 200 }).toBe(wanted) };
}

describe.each(STORES)('the discovered probe of $name', ({ serve, make, open, use, close, isLazy, withReplica }) => {
  async function inUse(port: number) {
    const client = await make(port);
    await open?.(client);
    await use(client, 0.01);
    return client;
  }

  it(
    isLazy
      ? 'leaves an unused client alone, and follows it once it has connected'
      : 'is not up before the first answer',
    async () => {
      const way = Object.assign(await link((await serve()).port), { isCut: true });
      const client = await make(way.port);
      const { status, becomes } = await probe(client, close);
      expect(await status()).toBe(isLazy ? 'ok' : 'error');
      if (!isLazy) return;
      expect(way.opened).toBe(0);
      way.isCut = false;
      await open?.(client);
      await use(client, 0.01);
      way.close();
      await becomes('error');
    },
  );

  it('is up while every connection is busy, and follows a restart of its server', async () => {
    const server = await serve();
    const client = await inUse(server.port);
    const { status, becomes } = await probe(client, close);
    expect(await status()).toBe('ok');
    const work = Promise.all([1, 2].map(() => use(client, 1.3)));
    await sleep(1100);
    expect(await status()).toBe('ok');
    await work;
    await server.stop();
    await becomes('error');
    await server.start();
    await becomes('ok');
  });

  if (withReplica)
    it.each([0, 1])('with a replica is down when server %d is gone', async (gone) => {
      const { port } = await serve();
      const ways = [await link(port), await link(port)];
      const { status, becomes } = await probe(await withReplica(ways[0].port, ways[1].port), close);
      expect(await status()).toBe('ok');
      ways[gone].close();
      await becomes('error');
    });
});

// Most of this scene is waiting, so all the stores go through it at once.
it('is down while its server is silent, and up again afterwards although a ping was lost', async () => {
  const servers = new Map();
  for (const { serve } of STORES) if (!servers.has(serve)) servers.set(serve, await serve());
  const scenes = STORES.map(async ({ name, serve, make, open, use, close, isShared }) => {
    const way = await link(servers.get(serve).port);
    const client = await make(way.port);
    await open?.(client);
    await use(client, 0.01);
    const { status } = await probe(client, close);
    const reaches = async (wanted: string) => {
      for (const end = Date.now() + 45_000; Date.now() < end; await sleep(200))
        if ((await status()) === wanted) return wanted;
      return `never ${wanted}`;
    };
    const seen = [await reaches('ok')];
    way.isCut = true;
    seen.push(await reaches('error'));
    way.isCut = false;
    // A client with one connection has to notice by itself that this is dead.
    if (name.endsWith('redis')) way.drop();
    seen.push(await reaches('ok'));
    // The pings have left the app's own connections alone.
    const answers =
      isShared || (await Promise.race([Promise.all([use(client, 0.01), use(client, 0.01)]), sleep(5000)]));
    expect.soft([...seen, !!answers], name).toEqual(['ok', 'error', 'ok', true]);
  });
  await Promise.all(scenes);
});

describe('the discovered probe of a pg pool', () => {
  it('is up when the app has every connection that its role may have', async () => {
    const server = await postgres();
    await server.query('create role shop login connection limit 2');
    const pool = new Pool({ connectionString: server.url.replace('test@', 'shop@'), max: 2 }).on(
      'error',
      () => undefined,
    );
    const { status } = await probe(pool, () => pool.end());
    const work = Promise.all([1, 2, 3].map(() => pool.query('select pg_sleep(0.7)')));
    await sleep(300);
    expect(await status()).toBe('ok');
    await work;
  });

  it('leaves no connection behind, and lets an idle one close', async () => {
    const server = await postgres();
    const pool = new Pool({ connectionString: server.url, idleTimeoutMillis: 300, application_name: 'quiet' });
    const { status } = await probe(pool, () => pool.end());
    await pool.query('select 1');
    for (let asked = 0; asked < 15; asked++) await sleep(100).then(status);
    expect(await server.query(`select pid from pg_stat_activity where application_name = 'quiet'`)).toEqual([]);
  });
});

it('finds the stores that are functions in a Nest app, and leaves Kysely to a pool that it injects', async () => {
  const { port } = await postgres();
  const make = (name: string) => STORES.find((store) => store.name === name)!.make(port);
  const providers = [
    ...['Knex', 'postgres.js', 'pg'].map((name) => ({ provide: name, useFactory: () => make(name) })),
    { provide: 'Kysely', useFactory: (pool) => new Kysely({ dialect: new PostgresDialect({ pool }) }), inject: ['pg'] },
  ];
  const { module } = await compile({ providers }, { health: { discover: true } });
  await module.init();
  expect(Object.keys((await module.get(Health).readiness()).info)).toEqual(['Knex', 'postgres.js', 'pg']);
  await module.get('postgres.js').end();
});

it("leaves TypeORM's cluster of MySQL pools whole through an outage", async () => {
  const server = await restartableMariaDb();
  const at = { host: '127.0.0.1', port: server.port, username: 'test', database: 'information_schema' };
  const source = await new DataSource({ type: 'mysql', replication: { master: at, slaves: [at] } }).initialize();
  const { status, becomes } = await probe(source, () => source.destroy());
  await server.stop();
  for (let asked = 0; asked < 20; asked++) await status();
  await server.start();
  await becomes('ok');
  expect(await source.query('select 1')).toHaveLength(1);
});

it("does not create MikroORM's missing database", async () => {
  const server = await postgres();
  const orm = await MikroORM.init({
    clientUrl: server.url.replace(/postgres$/, 'missing'),
    connect: false,
    discovery: { warnWhenNoEntities: false },
  });
  await (await probe(orm, () => orm.close())).status();
  expect(await server.query(`select 1 from pg_database where datname = 'missing'`)).toEqual([]);
});

it("keeps its ping out of an ioredis client's open transaction", async () => {
  const client = new Redis(await redis(), '127.0.0.1');
  await client.ping();
  const { status } = await probe(client, () => client.disconnect());
  await client.multi({ pipeline: false });
  await client.incr('count');
  expect([await status(), await client.exec()]).toEqual(['ok', [[null, 1]]]);
});
