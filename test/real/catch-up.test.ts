import { join } from 'node:path';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { createClient } from 'redis';
import { LEASES, postgresLeases, redisLeases } from 'tidewell/leases';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { compile } from '../adapters/nestjs/support.js';
import { sleep, until } from '../support/index.js';
import { script } from '../support/processes.js';
import { postgres, redis, restartableRedis } from './services.js';

const TTL = 1500;

/** Each gives the source of a client. The user of PostgreSQL has the table of format 1, and may not alter it. */
const SERVERS = {
  async postgresLeases() {
    const server = await postgres();
    await server.query(`
      create table tidewell_leases (name text primary key, holder text not null, fencing_token bigint not null, expires_at timestamptz not null);
      revoke create on schema public from public;
      create user app;
      grant select, insert, update on tidewell_leases to app`);
    return `new (require('pg').Pool)({ connectionString: '${server.url.replace('test@', 'app@')}' }).on('error', () => {})`;
  },
  redisLeases: async () => `new (require('ioredis').Redis)(${await redis()}, '127.0.0.1')`,
};

/** With RELEASED set to the folder of a built 0.2.0, the old replicas run that release itself. */
function replica(store: string, client: string, isOld: boolean) {
  const released = isOld && process.env.RELEASED;
  const ours = released ? `${released}/dist/index.js` : 'tidewell';
  const leases = released ? `${released}/dist/leases/index.js` : 'tidewell/leases';
  return script(`
    const { Cron, Every, bootstrap: start } = require('${ours}');
    const stores = require('${isOld && !released ? join(import.meta.dirname, 'format-1-leases.cjs') : leases}');
    class Reports {
      send({ scheduledAt }) { say('tick ' + scheduledAt.getTime()); }
      beat({ fencingToken }) { say('beat ' + Date.now() + ' ' + fencingToken); }
    }
    Cron('* * * * * *', { lease: 'reports' })(Reports.prototype, 'send', { value: Reports.prototype.send });
    Every(50, { lease: 'reports' })(Reports.prototype, 'beat', { value: Reports.prototype.beat });
    const useFactory = (client) => stores.${store}(client, { ttl: ${TTL} });
    start(root({ provide: 'client', useFactory: () => ${client} }, { provide: require('${leases}').LEASES, useFactory, inject: ['client'] }, Reports));`);
}

/** Hands the lease from each replica to the next. Each is ended just before a tick, with the signal that is given for it. */
async function rollOut(store: string, steps: [isOld: boolean, signal: NodeJS.Signals][]) {
  const client = await SERVERS[store]();
  const runs = [replica(store, client, steps[0][0])];
  for (const [index, [, signal]] of steps.entries()) {
    await runs[index].said(/^tick/m);
    if (steps[index + 1]) await runs[runs.push(replica(store, client, steps[index + 1][0])) - 1].said('Ready in');
    await sleep(1000 + ((1950 - (Date.now() % 1000)) % 1000));
    runs[index].child.kill(signal);
    await runs[index].exit;
  }
  const said = (word: string) =>
    runs
      .flatMap((run) => run.lines().filter((line) => line.startsWith(word)))
      .map((line) => line.split(' ').slice(1).map(Number));
  const log = runs.flatMap((run) => run.log());
  const skipped = log.flatMap((line) => {
    const [first, last = first] = (line.includes('skips its') && line.match(/\d{4}-\S+Z/g)?.map(Date.parse)) || [];
    return first ? Array.from({ length: (last - first) / 1000 + 1 }, (_, index) => first + 1000 * index) : [];
  });
  const tokens = said('beat')
    .toSorted(([one], [other]) => one - other)
    .map(([, token]) => token);
  expect([tokens, new Set(tokens).size]).toEqual([tokens.toSorted((one, other) => one - other), steps.length]);
  return { ticks: said('tick').flat(), skipped, caughtUp: log.filter((line) => line.includes('catches up')).length };
}

describe.each(Object.keys(SERVERS))('with %s', (store) => {
  it('every second of a rollout is run once or logged as skipped, also after a kill', async () => {
    const signals = ['SIGTERM', 'SIGTERM', 'SIGKILL', 'SIGTERM', 'SIGTERM'] as const;
    const { ticks, skipped, caughtUp } = await rollOut(
      store,
      signals.map((signal) => [false, signal]),
    );
    const seconds = [...ticks, ...skipped].toSorted((one, other) => one - other);
    expect(seconds).toEqual(seconds.map((_, index) => seconds[0] + 1000 * index));
    expect([caughtUp > 0, skipped.length < 3]).toEqual([true, true]);
  });

  it('replicas of 0.2.0 and new ones share the store, and never run a tick twice', async () => {
    const { ticks } = await rollOut(store, [
      [true, 'SIGTERM'],
      [false, 'SIGTERM'],
      [true, 'SIGKILL'],
      [false, 'SIGKILL'],
      [true, 'SIGTERM'],
      [false, 'SIGTERM'],
    ]);
    expect(ticks).toEqual([...new Set(ticks)]);
  });
});

it.each([
  [
    'TypeORM',
    async () => postgresLeases(await new DataSource({ type: 'postgres', url: (await postgres()).url }).initialize()),
  ],
  [
    'node-redis',
    async () =>
      redisLeases(
        await createClient({ url: `redis://127.0.0.1:${await redis()}`, socket: { reconnectStrategy: false } })
          .on('error', () => undefined)
          .connect(),
        { ttl: TTL },
      ),
  ],
])('on %s, only the holder stores a tick, and the next holder learns the term before', async (_, create) => {
  const store = await create();
  const ticks = store.ticks!;
  const first = await vi.waitUntil(() => store.acquire('reports', 'a'), { timeout: 10_000 });
  expect([await ticks.read('reports', 'send'), await ticks.write('reports', 'send', first, 1e12)]).toEqual([
    undefined,
    true,
  ]);
  await store.release('reports', first);
  const second = (await store.acquire('reports', 'b'))!;
  expect([await ticks.write('reports', 'send', first, 2e12), await ticks.read('reports', 'send')]).toEqual([
    false,
    { term: first, time: 1e12 },
  ]);
  expect(ticks.termBefore('reports', second)).toMatchObject({ term: first, endedAt: expect.closeTo(Date.now(), -4) });
});

it('does not trust the ticks of a Redis that has restarted from a snapshot', async () => {
  const server = await restartableRedis();
  const client = new Redis(server.port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => client.disconnect());
  const store = redisLeases(client, { ttl: 500 });
  const acquire = () => vi.waitUntil(() => store.acquire('reports', 'a'), { timeout: 10_000 });
  await acquire();
  await client.save();
  await server.stop();
  const restartedAt = Date.now();
  await server.start();
  const { term, endedAt } = store.ticks!.termBefore('reports', await acquire())!;
  expect([term, endedAt! > restartedAt]).toEqual([undefined, true]);
});

it("catches up on a tick of Nest's @Cron in its time zone, unless the job is disabled", async () => {
  const pool = new Pool({ connectionString: (await postgres()).url }).on('error', () => undefined);
  onTestFinished(() => pool.end());
  const due = Math.ceil(Date.now() / 1000) * 1000 + 3000;
  const inIndia = new Date(due + 330 * 60_000);
  const nightly = `${inIndia.getUTCSeconds()} ${inIndia.getUTCMinutes()} ${inIndia.getUTCHours()} * * *`;
  const runs: string[] = [];
  class Reports {
    @Cron(nightly, { timeZone: 'Asia/Kolkata' }) zoned() {
      runs.push('zoned');
    }
    @Cron(nightly, { utcOffset: 330 }) offset() {
      runs.push('offset');
    }
    @Cron(nightly, { timeZone: 'Asia/Kolkata', disabled: true }) disabled() {
      runs.push('disabled');
    }
  }
  const holdLease = async (wait: () => Promise<unknown>) => {
    const providers = [Reports, { provide: LEASES, useValue: postgresLeases(pool) }];
    const { module } = await compile(
      { imports: [ScheduleModule.forRoot()], providers },
      { intakes: { rules: { 'schedule:*': { lease: 'reports' } } } },
    );
    await module.init();
    await wait();
    await module.close();
  };
  await holdLease(() => sleep(500));
  await sleep(due + 500 - Date.now());
  expect(runs).toEqual([]);
  await holdLease(() => until(() => runs.length >= 2));
  await holdLease(() => sleep(1500));
  expect(runs.toSorted()).toEqual(['offset', 'zoned']);
});
