import { describe, expect, it } from 'vitest';
import { boom, elapse, never, sleep, started } from '../support/index.js';
import { log, note, pass, useStory } from '../support/story.js';

useStory();

/** An app with a client that looks like Prisma's, whose pings share the app's pool. */
async function probed(ping: () => unknown) {
  const useValue = { $connect() {}, $transaction() {}, $queryRawUnsafe: () => (note('ping'), ping()) };
  const app = await started([{ provide: 'store', useValue }], { health: { discover: 'critical', exposeErrors: true } });
  return async () => (await elapse(app.health.readiness())).details.store.message ?? 'up';
}

describe('a store whose pings share its pool', () => {
  it('is not up before its first answer', async () => {
    const check = await probed(() => sleep(3000));
    const before = await check();
    await pass(3000);
    expect([before, await check()]).toEqual(['It has not answered yet', 'up']);
  });

  it('keeps its last answer while a ping queues, for ten seconds', async () => {
    const pings = [() => 1];
    const check = await probed(() => (pings.shift() ?? never)());
    const seen = [await check(), await check()];
    await pass(8000);
    seen.push(await check());
    await pass(1000);
    expect([...seen, await check()]).toEqual(['up', 'up', 'up', 'Its ping has had no answer']);
  });

  it('is pinged again after a lost ping, ever more rarely', async () => {
    const check = await probed(never);
    for (let second = 0; second < 100; second++) await check().then(() => pass(400));
    expect(log).toEqual([0, 10_000, 30_000, 70_000].map((ms) => `ping@${ms}`));
  });

  it('is not taken for down by the late failure of a lost ping', async () => {
    const pings = [() => sleep(15_000).then(() => Promise.reject(new Error('reset'))), () => 1];
    const check = await probed(() => (pings.shift() ?? never)());
    await check().then(() => pass(10_000));
    await check().then(() => pass(5000));
    expect(await check()).toBe('up');
  });
});

it('does not hold the only code that would connect a client, also after that client has closed again', async () => {
  const client = { isOpen: false, isReady: false, ping: () => 'PONG' };
  const app = await started([{ provide: 'redis', useValue: client }], { health: { discover: 'critical' } });
  const statusWith = async (state: object) => (
    Object.assign(client, state),
    (await elapse(app.health.readiness())).status
  );
  expect([
    await statusWith({}),
    await statusWith({ isOpen: true }),
    await statusWith({ isReady: true }),
    await statusWith({ isOpen: false }),
  ]).toEqual(['ok', 'error', 'ok', 'ok']);
});

it.each([
  [
    'MikroORM 7, whose client is private',
    {
      em: {},
      checkConnection() {},
      driver: { getConnection: () => ({ checkConnection: async () => ({ ok: false, error: boom }) }) },
    },
  ],
  [
    'node-redis 4 in legacy mode',
    { isOpen: true, isReady: true, ping() {}, options: { legacyMode: true }, v4: { ping: () => Promise.reject(boom) } },
  ],
])('pings %s', async (_, useValue) => {
  const app = await started([{ provide: 'store', useValue }], { health: { discover: 'critical' } });
  expect((await elapse(app.health.readiness())).status).toBe('error');
});
