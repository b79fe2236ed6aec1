import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { postgresLeases, redisLeases } from 'tidewell/leases';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { sleep, until } from '../support/index.js';
import { script } from '../support/processes.js';
import { link, postgres, restartableRedis } from './services.js';

const TTL = 2400;

/** Each gives the client, with the way to close it, and its store. */
const CLIENTS = {
  pg: (port) =>
    `new (require('pg').Pool)({ host: '127.0.0.1', port: ${port}, user: 'test', database: 'postgres' }).on('error', () => {})`,
  ioredis: (port) => `new (require('ioredis').Redis)(${port}, '127.0.0.1').on('error', () => {})`,
  'node-redis': (port) =>
    `require('redis').createClient({ url: 'redis://127.0.0.1:${port}' }).on('error', () => {}).connect()`,
};

function replica(client: string, port: number) {
  return script(`
    const leases = require('tidewell/leases');
    const store = (client) => leases.${client === 'pg' ? 'postgresLeases' : 'redisLeases'}(client, { ttl: ${TTL} });
    class Reports { send({ fencingToken }) { say(fencingToken + ' ' + Date.now()); } }
    tidewell.Every(20, { lease: 'reports' })(Reports.prototype, 'send', { value: Reports.prototype.send });
    const client = { provide: 'client', useFactory: () => ${CLIENTS[client](port)} };
    bootstrap(root(client, { provide: leases.LEASES, useFactory: store, inject: ['client'] }, Reports));`);
}

it.each(Object.keys(CLIENTS))('on %s, three replicas never have two holders, whatever befalls one', async (client) => {
  const server = client === 'pg' ? await postgres() : await restartableRedis();
  const add = async () => {
    const way = await link(server.port);
    return Object.assign(replica(client, way.port), { way });
  };
  const all = [await add(), await add(), await add()];
  const ticksOf = (run) => run.lines().map((line) => line.split(' ').map(Number));
  const lastToken = (run) => ticksOf(run).at(-1)?.[0] ?? 0;
  const nextHolder = (token: number) => until<any>(() => all.find((run) => lastToken(run) > token));
  let holder = await nextHolder(0);
  const handOver = async (mishap: (run: typeof holder) => unknown) => {
    await sleep(300);
    const [before, token] = [holder, lastToken(holder)];
    await mishap(before);
    holder = await nextHolder(token);
    return before;
  };

  // Without a release, the next holder would have to wait for at least four fifths of the ttl.
  const stopped = await handOver(({ child }) => child.kill());
  expect([await stopped.exit, ticksOf(holder)[0][1] - ticksOf(stopped).at(-1)[1] < 0.75 * TTL]).toEqual([0, true]);
  all.push(await add());
  await handOver(({ child }) => child.kill('SIGKILL'));
  all.push(await add());
  (await handOver(({ child }) => child.kill('SIGSTOP'))).child.kill('SIGCONT');
  await handOver(({ way }) => (way.isCut = true));
  await handOver(async () => (await server.stop(), await sleep(client === 'pg' ? TTL : 0), server.start()));
  await sleep(300);

  const ticks = all.flatMap((run, index) => ticksOf(run).map(([token, time]) => ({ token, time, index })));
  const inOrder = ticks.toSorted((one, other) => one.time - other.time).map(({ token }) => token);
  expect(inOrder).toEqual(inOrder.toSorted((one, other) => one - other));
  expect([new Set(inOrder).size >= 6, new Set(ticks.map(({ token, index }) => `${token} ${index}`)).size]).toEqual([
    true,
    new Set(inOrder).size,
  ]);
});

function poolOf(url: string) {
  const pool = new Pool({ connectionString: url, max: 20 }).on('error', () => undefined);
  onTestFinished(() => pool.end());
  return pool;
}

it('gives the lease to one of many that create the table at once', async () => {
  const server = await postgres();
  const store = postgresLeases(poolOf(server.url));
  const tokens = await Promise.all(
    Array.from({ length: 20 }, (_, index) => store.acquire("it's; --", `host ${index}`)),
  );
  expect(tokens.filter(Boolean)).toHaveLength(1);
  expect(Object.keys((await server.query('select * from tidewell_leases'))[0])).toEqual([
    'name',
    'holder',
    'fencing_token',
    'expires_at',
  ]);
});

it('gives a user who may not create the table the SQL to run', async () => {
  const server = await postgres();
  await server.query('revoke create on schema public from public; create user app_user');
  const store = postgresLeases(poolOf(server.url.replace('test@', 'app_user@')));
  const { code, message } = await store.acquire('reports', 'host').then(undefined, (error) => error);
  await server.query(message.split('owner: ')[1]);
  expect([code, await store.acquire('reports', 'host')]).toEqual(['TIDEWELL_LEASE_STORE', expect.any(Number)]);
});

async function redisClient(...denied: string[]) {
  const client = new Redis((await restartableRedis()).port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => client.disconnect());
  await client.call('acl', 'setuser', 'default', ...denied);
  return client;
}

it.each([
  ['pg', async () => postgresLeases(poolOf((await postgres()).url), { ttl: 1000 })],
  [
    'TypeORM',
    async () => {
      const source = await new DataSource({ type: 'postgres', url: (await postgres()).url }).initialize();
      onTestFinished(() => source.destroy());
      return postgresLeases(source, { ttl: 1000 });
    },
  ],
  ['Redis', async () => redisLeases(await redisClient(), { ttl: 1000 })],
  ['a Redis that refuses INFO', async () => redisLeases(await redisClient('-info'), { ttl: 1000 })],
])("on %s, lets only the holder's token renew or release", async (name, create) => {
  const store = await create();
  // A Redis that has just started may have forgotten a holder.
  if (name.includes('Redis')) expect(await store.acquire('reports', 'early')).toBeUndefined();
  const first = await vi.waitUntil(() => store.acquire('reports', 'a'), { timeout: 10_000 });
  await store.release('reports', first - 1);
  expect([
    await store.renew('reports', first - 1),
    await store.acquire('reports', 'b'),
    await store.renew('reports', first),
  ]).toEqual([false, undefined, true]);
  await store.release('reports', first);
  expect([await store.renew('reports', first), await store.acquire('reports', 'b')]).toEqual([
    false,
    expect.toSatisfy((token) => token > first),
  ]);
});

it('keeps a lease in the hash that the manual describes', async () => {
  const client = await redisClient();
  const token = await vi.waitUntil(() => redisLeases(client, { ttl: 500 }).acquire('reports', 'host:1'), {
    timeout: 10_000,
  });
  expect(await client.hgetall('tidewell:lease:reports')).toEqual({
    holder: 'host:1',
    fencing_token: String(token),
    expires_at: String(token + 500),
  });
});
